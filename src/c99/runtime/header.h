#ifndef $GUARD
#define $GUARD

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

$constants

/* In the place of a group. */
#define $NAME_FALLBACK (-1)

/* The place of each group among all groups, in the order of their priority. */
$groups

/* What a policy made of its group in a tick. */
typedef enum {
    $NAME_ELIGIBLE,
    $NAME_REJECTED,
    $NAME_SUSPENDED,
    $NAME_BAD_INPUT,
    $NAME_NO_OUTPUT,
    $NAME_BAD_OUTPUT,
    $NAME_BLOCKED
} $name_verdict;

/* Give NaN for a value that is not known. */
typedef struct {
    $inputs
} $name_input;

typedef struct {
    $outputs
} $name_output;

/* All that one vehicle remembers. It may be copied. Its fields are for the functions below alone. */
typedef struct {
    $state
} $name_manager;

void $name_init($name_manager *manager);

/* False if the manager is all zeros, or if $name_init found that this processor, as it is set up, computes otherwise
   than the set was checked for. Every group is then suspended, and every command is the fallback. */
bool $name_is_ready(const $name_manager *manager);

/* Begins a tick, and says which of the vehicle's groups must not run. A tick that is still open is skipped first. */
void $name_sense($name_manager *manager, const $name_input *input, bool suspended[$SLOTS]);

/* Ends the tick. NULL stands for no output, of one group or of all. Gives the group whose output `command` now is,
   or $NAME_FALLBACK, which is all that it gives while no tick is open. */
int $name_release($name_manager *manager, const $name_output *const outputs[$SLOTS], $name_output *command);

/* Ends the tick with the fallback, as if no group had an output, not even a computed one. */
int $name_skip($name_manager *manager, $name_output *command);

/* Whether the last tick released another group than the one before it. */
bool $name_mode_changed(const $name_manager *manager);

/* A group's verdict in the last tick. */
$name_verdict $name_verdict_of(const $name_manager *manager, int group);

/* The location that a group is in. A group without locations is in "-". */
const char *$name_location(const $name_manager *manager, int group);

/* "fallback" for anything but a group. */
const char *$name_group_name(int group);

const char *$name_verdict_name($name_verdict verdict);

#ifdef __cplusplus
}
#endif

#endif
