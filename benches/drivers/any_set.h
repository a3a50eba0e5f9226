/* Gives a compiled set names that do not depend on its own, so that one driver serves every set. For `f110`, build with
 * `-DSET=f110 -DSET_IN_CAPITALS=F110 -DSET_HEADER='"f110.h"'`.
 */

#ifndef ANY_SET_H
#define ANY_SET_H

#include <stdbool.h>
#include <stddef.h>

#include SET_HEADER

#define PASTE(prefix, name) prefix##_##name
#define JOIN(prefix, name) PASTE(prefix, name)

#define VEHICLE_GROUPS JOIN(SET_IN_CAPITALS, VEHICLE_GROUPS)
#define set_init JOIN(SET, init)
#define set_sense JOIN(SET, sense)
#define set_release JOIN(SET, release)
#define set_mode_changed JOIN(SET, mode_changed)

typedef JOIN(SET, input) set_input;
typedef JOIN(SET, output) set_output;
typedef JOIN(SET, manager) set_manager;

/* A tick as the benchmarks send it: nothing but doubles. */
typedef struct {
    set_input input;
    struct {
        double is_given;
        set_output values;
    } outputs[VEHICLE_GROUPS];
} recorded_tick;

/* What `set_release` takes. */
typedef const set_output *output_list[VEHICLE_GROUPS];

static inline void list_outputs(const recorded_tick *tick, output_list list) {
    for (int group = 0; group < VEHICLE_GROUPS; group++) {
        list[group] = tick->outputs[group].is_given != 0 ? &tick->outputs[group].values : NULL;
    }
}

#endif
