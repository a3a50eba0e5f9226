/* It plays ticks through the compiled manager, and holds each answer against the one that rid's engine gave.
 * Build it with the compiler and the options of your firmware, and run it on your board:
 *
 *   cc -O2 $name.c $name_test.c -lm
 *
 * It prints the first difference and exits with 1, or else with 0. To make it a part of your own program, define
 * $NAME_NO_MAIN and call `int $name_test(void)`, which gives the same. It uses no heap, and stdio only to report.
 */

#include "$name.h"

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

/* How far a value of the command may be from the engine's, as a share of that or of 1, whichever is more. With 0 it
 * must have the same bits. Only a set that computes commands, and has `sin` or its like, needs more. */
#ifndef $NAME_TEST_TOLERANCE
#define $NAME_TEST_TOLERANCE $tolerance
#endif

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

enum { SLOTS = $NAME_VEHICLE_GROUPS + ($NAME_VEHICLE_GROUPS == 0) };

/* One of the outputs. */
struct channel {
    const char *name;
    unsigned long length;
};

/* Ticks in a row, from a manager's initial state. */
struct take {
    const char *name;
    unsigned long first;
    unsigned long steps;
};

$data

/* The tick that is being played, with the engine's answers. All its cells are doubles. */
static struct {
    $name_input input;
    struct {
        $name_output output;
        double is_given, is_suspended;
    } slots[SLOTS];
    $name_output command;
    double released, mode_changed, is_skipped;
    struct {
        double verdict, location;
    } groups[$NAME_GROUPS];
} tick;

typedef char header_is_of_this_version[sizeof tick == CELLS * sizeof(uint64_t) ? 1 : -1];

static $name_manager manager;
static const char *playing;
static unsigned long now;

/* A step has its number of ticks, and then the changes to `tick`. Gives the place of the next step. */
static size_t load(size_t at)
{
    unsigned long changes = tape[at + 1];
    for (at += 2; changes > 0; changes--) {
        const size_t first = tape[at], length = tape[at + 1] / 2u;
        const bool is_level = tape[at + 1] % 2u == 1u;
        at += 2;
        for (size_t i = 0; i < length; i++) {
            const uint32_t *const halves = values[tape[is_level ? at : at + i]];
            const uint64_t bits = (uint64_t)halves[0] << 32 | halves[1];
            memcpy((unsigned char *)&tick + (first + i) * sizeof bits, &bits, sizeof bits);
        }
        at += is_level ? 1 : length;
    }
    return at;
}

static void blame(void)
{
    printf("$name: FAILED in %s, tick %lu: ", playing, now);
}

static bool agree(const char *what, const char *group, const char *found, const char *expected)
{
    if (strcmp(found, expected) == 0) {
        return true;
    }
    blame();
    printf("%s%s is %s here, and %s in the engine\n", what, group, found, expected);
    return false;
}

static const char *truth(bool value)
{
    return value ? "true" : "false";
}

static const char *flag(bool is_suspended)
{
    return is_suspended ? "suspended" : "running";
}

static uint64_t cell(const $name_output *command, size_t place)
{
    uint64_t bits;
    memcpy(&bits, (const unsigned char *)command + place * sizeof bits, sizeof bits);
    return bits;
}

static double number(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* The bits come first, as a small C library may print no floating point. */
static void show(uint64_t bits)
{
    printf("0x%08lx%08lx (%.17g)", (unsigned long)(bits >> 32), (unsigned long)(bits & 0xFFFFFFFFu), number(bits));
}

static bool is_near(uint64_t found, uint64_t expected)
{
    const double size = fabs(number(expected)), room = $NAME_TEST_TOLERANCE * (size > 1.0 ? size : 1.0);
    return found == expected || fabs(number(found) - number(expected)) < room;
}

static bool commands_agree(const $name_output *command)
{
    size_t place = 0;
    for (size_t channel = 0; channel < COUNT(channels); channel++) {
        for (unsigned long i = 0; i < channels[channel].length; i++, place++) {
            if (!is_near(cell(command, place), cell(&tick.command, place))) {
                blame();
                printf("the command's %s", channels[channel].name);
                if (channels[channel].length > 1) {
                    printf("[%lu]", i);
                }
                printf(" is ");
                show(cell(command, place));
                printf(" here, and ");
                show(cell(&tick.command, place));
                printf(" in the engine\n");
                return false;
            }
        }
    }
    return true;
}

static bool play(void)
{
    static $name_output command;
    const $name_output *outputs[SLOTS];
    bool suspended[SLOTS];
    bool is_right = true;
    int released;

    /* What the manager fails to write is then wrong. */
    memset(&command, 0xFF, sizeof command);
    for (int slot = 0; slot < SLOTS; slot++) {
        suspended[slot] = !(int)tick.slots[slot].is_suspended;
        outputs[slot] = (int)tick.slots[slot].is_given ? &tick.slots[slot].output : NULL;
    }
    $name_sense(&manager, &tick.input, suspended);
    released = (int)tick.is_skipped ? $name_skip(&manager, &command) : $name_release(&manager, outputs, &command);

    for (int slot = 0; is_right && slot < $NAME_VEHICLE_GROUPS; slot++) {
        const bool expected = (int)tick.slots[slot].is_suspended;
        is_right = agree("the flag of ", $name_group_name(owners[slot]), flag(suspended[slot]), flag(expected));
    }
    for (int group = 0; is_right && group < $NAME_GROUPS; group++) {
        const char *name = $name_group_name(group);
        const char *verdict = $name_verdict_name(($name_verdict)(int)tick.groups[group].verdict);
        const char *location = locations[(size_t)tick.groups[group].location];
        is_right = agree("the verdict of ", name, $name_verdict_name($name_verdict_of(&manager, group)), verdict)
            && agree("the location of ", name, $name_location(&manager, group), location);
    }
    return is_right && agree("the released group", "", $name_group_name(released), $name_group_name((int)tick.released))
        && agree("mode_changed", "", truth($name_mode_changed(&manager)), truth((int)tick.mode_changed))
        && commands_agree(&command);
}

int $name_test(void);

int $name_test(void)
{
    unsigned long played = 0;
    size_t at = 0;
    if (strcmp($NAME_VERSION, version) != 0) {
        printf("$name: FAILED: this test is for version %s, and the header is of %s\n", version, $NAME_VERSION);
        return 1;
    }
    for (size_t take = 0; take < COUNT(takes); take++) {
        $name_init(&manager);
        if (!$name_is_ready(&manager)) {
            printf("$name: FAILED: this build does not compute as IEEE 754 says: see its options for floating point\n");
            return 1;
        }
        playing = takes[take].name;
        now = takes[take].first;
        for (unsigned long step = 0; step < takes[take].steps; step++) {
            unsigned long ticks = tape[at];
            for (at = load(at); ticks > 0; ticks--, now++, played++) {
                if (!play()) {
                    printf("%s", EXACT ? "" : "One possible cause: the set has `sin` or its like, whose last bits may differ.\n");
                    return 1;
                }
            }
        }
    }
    printf("$name: passed: %lu ticks as in the engine\n", played);
    return 0;
}

#ifndef $NAME_NO_MAIN
int main(void)
{
    return $name_test();
}
#endif
