/* Uses two sets as firmware would, and as it should not. It is C and C++ alike. */

#include <assert.h>
#include <fenv.h>
#include <string.h>

#include "gate.h"
#include "rover.h"
#include "rover.h"

static const gate_output one = {1.0}, zero = {0.0}, wild = {99.0};

static int drive(gate_manager *manager, double x, const gate_output *go, gate_output *command)
{
    const gate_input input = {x};
    const gate_output *outputs[GATE_VEHICLE_GROUPS];
    bool suspended[GATE_VEHICLE_GROUPS];
    outputs[GATE_SLOT_GO] = go;
    outputs[GATE_SLOT_HALT] = &zero;
    gate_sense(manager, &input, suspended);
    return gate_release(manager, outputs, command);
}

static void managers_share_nothing(void)
{
    gate_manager first, second, copy;
    gate_output command;
    memset(&first, 0xA5, sizeof first);
    gate_init(&first);
    gate_init(&second);
    assert(gate_is_ready(&first) && sizeof first == GATE_STATE_BYTES);
    assert(drive(&first, 0, &one, &command) == GATE_GROUP_GO && command.u == 1 && !gate_mode_changed(&first));
    copy = first;
    assert(drive(&first, 0, &wild, &command) == GATE_GROUP_HALT && command.u == 0 && gate_mode_changed(&first));
    assert(drive(&second, 0, &one, &command) == GATE_GROUP_GO && drive(&copy, 0, &one, &command) == GATE_GROUP_GO);
    assert(drive(&first, 0, &one, &command) == GATE_GROUP_HALT);
    assert(gate_verdict_of(&first, GATE_GROUP_GO) == GATE_SUSPENDED);
    assert(!strcmp(gate_location(&first, GATE_GROUP_GO), "out") && !strcmp(gate_location(&copy, GATE_GROUP_GO), "on"));
    assert(!strcmp(gate_group_name(GATE_FALLBACK), "fallback") && !strcmp(gate_verdict_name(GATE_BLOCKED), "BLOCKED"));
}

static void a_manager_that_was_never_started_releases_the_fallback(void)
{
    static gate_manager manager;
    gate_output command;
    assert(!gate_is_ready(&manager));
    assert(drive(&manager, 0, &one, &command) == GATE_FALLBACK && command.u == -1);
}

static void so_does_one_that_would_round_otherwise(void)
{
    gate_manager manager;
    gate_output command;
    assert(fesetround(FE_UPWARD) == 0);
    gate_init(&manager);
    assert(!gate_is_ready(&manager) && drive(&manager, 0, &one, &command) == GATE_FALLBACK && command.u == -1);
    assert(fesetround(FE_TONEAREST) == 0);
}

static void a_release_without_an_input_is_the_fallback(void)
{
    const gate_output *const outputs[] = {&one, &zero};
    gate_manager manager;
    gate_output command;
    gate_init(&manager);
    assert(gate_release(&manager, outputs, &command) == GATE_FALLBACK && command.u == -1);
    assert(drive(&manager, 0, &one, &command) == GATE_GROUP_GO);
    assert(gate_release(&manager, outputs, &command) == GATE_FALLBACK && command.u == -1);
    assert(gate_verdict_of(&manager, GATE_GROUP_HALT) == GATE_BAD_INPUT);
    assert(gate_skip(&manager, &command) == GATE_FALLBACK && command.u == -1);
    assert(drive(&manager, 0, &one, &command) == GATE_GROUP_GO);
}

static void a_second_input_skips_the_open_tick(void)
{
    const rover_input clear = {50.0};
    rover_output wish = {{2.0, 0.5}}, command;
    const rover_output *const outputs[] = {&wish};
    bool suspended[ROVER_VEHICLE_GROUPS];
    rover_manager manager;
    rover_init(&manager);
    rover_sense(&manager, &clear, suspended);
    assert(rover_release(&manager, outputs, &command) == ROVER_GROUP_PLANNER && command.v[0] == 2);
    rover_sense(&manager, &clear, suspended);
    rover_sense(&manager, &clear, suspended);
    /* The fallback has eased twice. */
    assert(rover_skip(&manager, &command) == ROVER_FALLBACK && command.v[0] == 1 && command.v[1] == 0);
}

static void no_list_of_outputs_is_no_output(void)
{
    const rover_input clear = {50.0};
    bool suspended[ROVER_VEHICLE_GROUPS];
    rover_output command;
    rover_manager manager;
    rover_init(&manager);
    rover_sense(&manager, &clear, suspended);
    assert(rover_release(&manager, NULL, &command) == ROVER_FALLBACK);
    assert(rover_verdict_of(&manager, ROVER_GROUP_PLANNER) == ROVER_NO_OUTPUT);
}

static void the_command_may_be_an_output(void)
{
    const rover_input near = {2.0};
    rover_output both = {{2.0, 0.5}};
    const rover_output *const outputs[] = {&both};
    bool suspended[ROVER_VEHICLE_GROUPS];
    rover_manager manager;
    rover_init(&manager);
    rover_sense(&manager, &near, suspended);
    assert(rover_release(&manager, outputs, &both) == ROVER_GROUP_SWAPPED && both.v[0] == 0.5 && both.v[1] == 2);
    rover_sense(&manager, &near, suspended);
    assert(rover_release(&manager, outputs, &both) == ROVER_GROUP_PLANNER && both.v[0] == 0.5 && both.v[1] == 2);
    assert(sizeof manager == ROVER_STATE_BYTES && ROVER_GROUPS == 2 && strlen(ROVER_VERSION) == 16);
}

static void a_group_that_does_not_exist_is_harmless(void)
{
    gate_manager manager;
    gate_init(&manager);
    for (int group = -2; group <= GATE_GROUPS; group += GATE_GROUPS + 2) {
        assert(gate_verdict_of(&manager, group) != GATE_ELIGIBLE);
        assert(strlen(gate_location(&manager, group)) < 9 && strlen(gate_group_name(group)) < 9);
    }
}

int main(void)
{
    managers_share_nothing();
    a_manager_that_was_never_started_releases_the_fallback();
    so_does_one_that_would_round_otherwise();
    a_release_without_an_input_is_the_fallback();
    a_second_input_skips_the_open_tick();
    no_list_of_outputs_is_no_output();
    the_command_may_be_an_output();
    a_group_that_does_not_exist_is_harmless();
    return 0;
}
