/* A stand-in board. SysTick is every Cortex-M's; the converter's registers are made up, and
 * bare_metal.py plays their part. */
#include "board.h"

#include <stdint.h>

#define CLOCK_MHZ 80u

typedef struct {
    uint32_t control, reload, current;
} Timer;

typedef struct {
    float frequency_hz, rotor_hz;
    int32_t mode, flags, halted;
} Converter;

#define SYSTICK ((volatile Timer *)0xE000E010u)
#define CONVERTER ((volatile Converter *)0x40000000u)

enum { ENABLE = 1 << 0, CORE_CLOCK = 1 << 2, COUNTED_OUT = 1 << 16 };

void board_start_sampling(unsigned period_us)
{
    SYSTICK->reload = CLOCK_MHZ * period_us - 1; /* 24 bits: up to 0.2 s */
    SYSTICK->current = 0;
    SYSTICK->control = ENABLE | CORE_CLOCK;
}

void board_wait_for_sample(void)
{
    while (!(SYSTICK->control & COUNTED_OUT)) {
    }
}

float board_frequency_hz(void)
{
    return CONVERTER->frequency_hz;
}

float board_rotor_hz(void)
{
    return CONVERTER->rotor_hz;
}

void board_command(int mode, int flags)
{
    CONVERTER->flags = flags;
    CONVERTER->mode = mode;
}

void board_halt(void)
{
    for (;;) {
        CONVERTER->halted = 1;
    }
}
