/* Guards a rover. The board's own timer makes the ticks, so one is decided whatever the link does. */

#include <math.h>
#include <stddef.h>

#include "board.h"
#include "link.h"
#include "rover.h"

/* The set's proof and its durations hold only at its own `tick`. */
#define TICK_MS ((uint32_t)(ROVER_TICK_NANOSECONDS / 1000000u))
#define WATCHDOG_MS (TICK_MS * 5u / 2u)
typedef char the_tick_is_whole_milliseconds[ROVER_TICK_NANOSECONDS % 1000000u == 0 ? 1 : -1];

static int decide(rover_manager *manager, const link_answer *answer, rover_output *command) {
    bool suspended[ROVER_VEHICLE_GROUPS];
    if (answer == NULL) {
        /* Neither the last values nor zeros: the stop may have been pressed. */
        const rover_input unknown = {.gap = NAN, .estop = NAN, .ack = NAN};
        rover_sense(manager, &unknown, suspended);
        return rover_skip(manager, command);
    }
    const rover_input input = {.gap = answer->gap, .estop = answer->estop, .ack = answer->ack};
    const rover_output wish = {.v = answer->v};
    const rover_output *const outputs[ROVER_VEHICLE_GROUPS] = {[ROVER_SLOT_DRIVER] = &wish};
    rover_sense(manager, &input, suspended);
    return rover_release(manager, outputs, command);
}

int main(void) {
    static rover_manager manager;
    link_answer answer = {0};
    link_status status = LINK_SILENT;

    board_start(TICK_MS, WATCHDOG_MS);
    rover_init(&manager);
    for (uint32_t tick = 0;; tick++) {
        rover_output command;
        const int group = decide(&manager, status == LINK_HEARD ? &answer : NULL, &command);
        /* A real board sets its motor here. The simulator's motor follows the report. */
        const link_report report = {
            .tick = tick,
            .v = command.v,
            .status = status,
            .ready = rover_is_ready(&manager), /* If not, it gives only the fallback, and this says why. */
            .group = rover_group_name(group),
        };
        link_send(&report);
        board_feed_watchdog();
        status = link_listen(tick, &answer);
    }
}
