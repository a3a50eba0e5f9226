/* Measures a compiled set on an MPS2 board for `../board.py`. It reads the file `ticks`, and prints a line of JSON. */

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "any_set.h"

#define MOST_TICKS 256
#define PAINTED_WORDS (128 * 1024)
#define PAINT 0xC5A3E19Bu

/* It counts down. Under QEMU's `-icount`, each instruction takes the same time. */
#define TIMER ((volatile struct timer *)0x40000000u)
struct timer {
    uint32_t control, value, reload;
};

static set_manager manager;
static recorded_tick ticks[MOST_TICKS];
static output_list outputs[MOST_TICKS];
static uint32_t times[MOST_TICKS];
static int released[MOST_TICKS];

/* Each turn is two instructions. */
__attribute__((noipa)) static uint32_t time_loop(uint32_t turns) {
    uint32_t start = TIMER->value;
    __asm__ volatile("1: subs %0, #1\n\tbne 1b" : "+r"(turns) : : "cc");
    return start - TIMER->value;
}

/* Fills `times` and `released`, and gives the bytes of stack that the set has used. Nothing else is called while the
 * stack is painted. A time includes the few instructions that make the two calls. */
__attribute__((noipa)) static size_t drive(size_t count) {
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    volatile uint32_t *const bottom = top - PAINTED_WORDS;
    for (volatile uint32_t *word = bottom; word < top; word++) {
        *word = PAINT;
    }
    set_init(&manager);
    for (size_t tick = 0; tick < count; tick++) {
        static bool suspended[VEHICLE_GROUPS];
        static set_output command;
        uint32_t start = TIMER->value;
        set_sense(&manager, &ticks[tick].input, suspended);
        int group = set_release(&manager, outputs[tick], &command);
        times[tick] = start - TIMER->value;
        released[tick] = group;
    }
    volatile uint32_t *deepest = bottom;
    while (deepest < top && *deepest == PAINT) {
        deepest++;
    }
    return (size_t)(top - deepest) * sizeof *top;
}

int main(void) {
    FILE *file = fopen("ticks", "rb");
    size_t bytes = file == NULL ? 0 : fread(ticks, 1, sizeof ticks, file);
    if (bytes == 0 || bytes % sizeof *ticks != 0) {
        fputs("cannot read the ticks, or they do not fit the set\n", stderr);
        return EXIT_FAILURE;
    }
    size_t count = bytes / sizeof *ticks;
    for (size_t tick = 0; tick < count; tick++) {
        list_outputs(&ticks[tick], outputs[tick]);
    }

    TIMER->reload = UINT32_MAX;
    TIMER->value = UINT32_MAX;
    TIMER->control = 1;
    uint32_t million = time_loop(500001) - time_loop(1);
    size_t stack = drive(count);
    if (stack > PAINTED_WORDS * sizeof(uint32_t) / 2) {
        fputs("the stack may have gone past the paint\n", stderr);
        return EXIT_FAILURE;
    }

    printf("{\"manager\": %u, \"stack\": %u, ", (unsigned)sizeof manager, (unsigned)stack);
    printf("\"time_of_a_million_instructions\": %" PRIu32 ", \"ticks\": [", million);
    for (size_t tick = 0; tick < count; tick++) {
        printf("%s[%" PRIu32 ", %d]", tick == 0 ? "" : ", ", times[tick], released[tick]);
    }
    puts("]}");
    return EXIT_SUCCESS;
}
