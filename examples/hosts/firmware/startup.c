/* From reset to main. A vendor's own start-up file does the same, and can replace this one. */
#include <stdint.h>

#include "board.h"

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88u)

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

int main(void);
void reset(void);

void reset(void)
{
    const uint32_t *from = data_image;

    COPROCESSOR_ACCESS |= 0xFu << 20; /* the floating-point unit is off until now */
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    for (volatile uint32_t *to = data_start; to < data_end; to++) {
        *to = *from++;
    }
    for (volatile uint32_t *to = bss_start; to < bss_end; to++) {
        *to = 0;
    }
    main();
    board_halt();
}

/* The first stack pointer, then the handlers of reset, NMI and hard fault. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, board_halt, board_halt}};
