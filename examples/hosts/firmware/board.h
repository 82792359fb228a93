/* What the control loop needs of the hardware. Write these for your own board. */
#ifndef BOARD_H
#define BOARD_H

void board_start_sampling(unsigned period_us);
void board_wait_for_sample(void);

/* Both are absolute. Return NaN for a reading that is missing: the supervisor then gives support. */
float board_frequency_hz(void);
float board_rotor_hz(void);

void board_command(int mode, int flags);

/* Reports that there is no supervisor any more, and never returns. */
void board_halt(void);

#endif
