/* The four-bus supervisor on a Cortex-M4F, with no operating system and no library. */
#include "board.h"
#include "supervisor.h"

#define SAMPLE_US ((unsigned)(four_bus_SAMPLE_S * 1e6f + 0.5f))

int four_bus_selftest(void);
int four_bus_supervisor_selftest(void);

static four_bus_supervisor supervisor;

int main(void)
{
    /* The rounding bound holds only if this compiler, with these flags, computes as C says. */
    if (four_bus_selftest() != 0 || four_bus_supervisor_selftest() != 0) {
        board_halt();
    }
    four_bus_supervisor_init(&supervisor);
    board_start_sampling(SAMPLE_US);
    for (;;) {
        board_wait_for_sample();
        /* From here until the converter runs the mode, at most four_bus_LATENCY_S may pass. */
        const int mode = four_bus_supervisor_step(&supervisor, board_frequency_hz(), board_rotor_hz());
        board_command(mode, four_bus_supervisor_flags(&supervisor));
    }
}
