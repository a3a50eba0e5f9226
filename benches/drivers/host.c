/* Times a compiled set for the engine benchmark. `../engine/child.rs` describes what passes through the pipes. */

#define _POSIX_C_SOURCE 199309L

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "any_set.h"

static set_manager manager;
static size_t count;
static recorded_tick *ticks;
static output_list *outputs;

static bool read_number(double *number) { return fread(number, sizeof *number, 1, stdin) == 1; }

static void write_number(double number) { fwrite(&number, sizeof number, 1, stdout); }

static bool read_ticks(void) {
    double length, width;
    if (!read_number(&length) || !read_number(&width) || (size_t)width * sizeof(double) != sizeof *ticks) {
        return false;
    }
    count = (size_t)length;
    ticks = calloc(count, sizeof *ticks);
    outputs = calloc(count, sizeof *outputs);
    if (ticks == NULL || outputs == NULL || fread(ticks, sizeof *ticks, count, stdin) != count) {
        return false;
    }
    for (size_t tick = 0; tick < count; tick++) {
        list_outputs(&ticks[tick], outputs[tick]);
    }
    return true;
}

static void write_answers(void) {
    for (size_t tick = 0; tick < count; tick++) {
        bool suspended[VEHICLE_GROUPS];
        set_output command;
        set_sense(&manager, &ticks[tick].input, suspended);
        for (int group = 0; group < VEHICLE_GROUPS; group++) {
            write_number(suspended[group]);
        }
        write_number(set_release(&manager, outputs[tick], &command));
        write_number(set_mode_changed(&manager));
        fwrite(&command, sizeof command, 1, stdout);
    }
}

/* The set is compiled apart from this file, so none of its work can be optimised away. */
static void run_pass(void) {
    for (size_t tick = 0; tick < count; tick++) {
        bool suspended[VEHICLE_GROUPS];
        set_output command;
        set_sense(&manager, &ticks[tick].input, suspended);
        (void)set_release(&manager, outputs[tick], &command);
        volatile bool mode_changed = set_mode_changed(&manager);
        (void)mode_changed;
    }
}

/* One pass warms the caches, and then `passes` are timed. */
static double nanos_per_tick(size_t passes) {
    struct timespec start, stop;
    run_pass();
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (size_t pass = 0; pass < passes; pass++) {
        run_pass();
    }
    clock_gettime(CLOCK_MONOTONIC, &stop);
    double nanos = (double)(stop.tv_sec - start.tv_sec) * 1e9 + (double)(stop.tv_nsec - start.tv_nsec);
    return nanos / (double)(passes * count);
}

int main(void) {
    if (!read_ticks()) {
        fputs("cannot read the ticks, or they do not fit the set\n", stderr);
        return EXIT_FAILURE;
    }
    set_init(&manager);
    write_answers();
    double passes;
    while (fflush(stdout) == 0 && read_number(&passes)) {
        write_number(nanos_per_tick((size_t)passes));
    }
    return EXIT_SUCCESS;
}
