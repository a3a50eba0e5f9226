/* Arm's MPS2 with a Cortex-M4 (AN386), from reset on. It needs no debugger, no heap and no interrupt handler. */

#include "board.h"

#include <string.h>

#define CLOCK_HZ 25000000u
#define BAUD 115200u

typedef struct {
    uint32_t data, state, control, clear_interrupt, divider;
} uart_registers;
#define UART ((volatile uart_registers *)0x40004000u)
#define UART_STATE_SENDING 1u
#define UART_STATE_RECEIVED 2u
#define UART_CONTROL_SEND 1u
#define UART_CONTROL_RECEIVE 2u
#define UART_CONTROL_INTERRUPT_ON_RECEIVE 8u
#define UART_INTERRUPT_RECEIVED 2u

typedef struct {
    uint32_t control, value, reload, expired;
} timer_registers;
#define TIMER ((volatile timer_registers *)0x40000000u)
#define TIMER_CONTROL_RUN 1u
#define TIMER_CONTROL_INTERRUPT 8u

typedef struct {
    uint32_t load, value, control, feed;
} watchdog_registers;
#define WATCHDOG ((volatile watchdog_registers *)0x40008000u)
#define WATCHDOG_CONTROL_INTERRUPT 1u
#define WATCHDOG_CONTROL_RESET 2u

#define ENABLE_INTERRUPTS (*(volatile uint32_t *)0xE000E100u)
#define CLEAR_PENDING_INTERRUPTS (*(volatile uint32_t *)0xE000E280u)
#define UART_AND_TIMER_INTERRUPTS ((1u << 0) | (1u << 8))
#define RESET_CONTROL (*(volatile uint32_t *)0xE000ED0Cu)
#define REQUEST_RESET 0x05FA0004u
#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88u)
#define FULL_ACCESS_TO_FPU (0xFu << 20)

void board_start(uint32_t tick_ms, uint32_t watchdog_ms) {
    /* A masked interrupt still ends a sleep, which is all that these are for. */
    __asm__ volatile("cpsid i" ::: "memory");
    ENABLE_INTERRUPTS = UART_AND_TIMER_INTERRUPTS;

    UART->divider = CLOCK_HZ / BAUD;
    UART->control = UART_CONTROL_SEND | UART_CONTROL_RECEIVE | UART_CONTROL_INTERRUPT_ON_RECEIVE;

    TIMER->reload = CLOCK_HZ / 1000u * tick_ms - 1u;
    TIMER->value = TIMER->reload;
    TIMER->control = TIMER_CONTROL_RUN | TIMER_CONTROL_INTERRUPT;

    WATCHDOG->load = CLOCK_HZ / 1000u * watchdog_ms;
    WATCHDOG->control = WATCHDOG_CONTROL_INTERRUPT | WATCHDOG_CONTROL_RESET;
}

bool board_receive(uint8_t *byte) {
    for (;;) {
        /* Cleared before the looks below, so that what comes after them ends the sleep. */
        UART->clear_interrupt = UART_INTERRUPT_RECEIVED;
        CLEAR_PENDING_INTERRUPTS = UART_AND_TIMER_INTERRUPTS;
        /* The timer comes first, so that a flood of bytes cannot stretch a tick. */
        if (TIMER->expired != 0u) {
            TIMER->expired = 1u; /* Writing a one clears it. */
            return false;
        }
        if ((UART->state & UART_STATE_RECEIVED) != 0u) {
            *byte = (uint8_t)UART->data;
            return true;
        }
        __asm__ volatile("dsb\n\twfi" ::: "memory");
    }
}

void board_send(const uint8_t *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        while ((UART->state & UART_STATE_SENDING) != 0u) {
        }
        UART->data = bytes[i];
    }
}

void board_feed_watchdog(void) {
    WATCHDOG->feed = 1u;
}

/* From the linker script. */
extern char board_data_image[], board_data_start[], board_data_end[], board_bss_start[], board_bss_end[];
extern char board_stack_top[];

int main(void);
void board_reset(void);

static void start_again(void) {
    RESET_CONTROL = REQUEST_RESET;
    for (;;) {
    }
}

void board_reset(void) {
    COPROCESSOR_ACCESS |= FULL_ACCESS_TO_FPU;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    memcpy(board_data_start, board_data_image, (uintptr_t)board_data_end - (uintptr_t)board_data_start);
    memset(board_bss_start, 0, (uintptr_t)board_bss_end - (uintptr_t)board_bss_start);
    (void)main();
    start_again();
}

/* The watchdog raises the non-maskable interrupt, and every fault escalates to a hard one. */
__attribute__((section(".vectors"), used)) static const struct {
    char *stack_top;
    void (*reset)(void);
    void (*non_maskable_interrupt)(void);
    void (*hard_fault)(void);
} vectors = {board_stack_top, board_reset, start_again, start_again};
