enum { NOT_READY, BETWEEN_TICKS, IN_TICK };
enum { NOBODY = -2 };

typedef char state_bytes_are_as_the_header_says[sizeof($name_manager) == $NAME_STATE_BYTES ? 1 : -1];

static void set_verdicts($name_manager *m, $name_verdict verdict)
{
    memset(m->verdicts, (int)verdict, sizeof m->verdicts);
}

static int give($name_manager *m, int group, const $name_output *output, $name_output *command)
{
    m->mode_changed = m->released != group && m->released != NOBODY;
    m->released = group;
    m->last = *output;
    *command = m->last;
    return group;
}

static int fall_back($name_manager *m, $name_output *command)
{
    $name_output eased = fallback;
    $ease
    return give(m, $NAME_FALLBACK, &eased, command);
}

void $name_init($name_manager *m)
{
    memset(m, 0, sizeof *m);
    m->phase = computes_exactly() ? BETWEEN_TICKS : NOT_READY;
    m->released = NOBODY;
    m->last = fallback;
    set_verdicts(m, $NAME_NO_OUTPUT);
    $initial
}

bool $name_is_ready(const $name_manager *m)
{
    return m->phase == BETWEEN_TICKS || m->phase == IN_TICK;
}

void $name_sense($name_manager *m, const $name_input *input, bool suspended[$SLOTS])
{
    if (m->phase == IN_TICK) {
        $name_output unsent;
        (void)$name_skip(m, &unsent);
    }
    if (m->phase == BETWEEN_TICKS) {
        m->phase = IN_TICK;
        $input
        $sense
    } else {
        set_verdicts(m, $NAME_BAD_INPUT);
    }
    $flags
}

int $name_release($name_manager *m, const $name_output *const outputs[$SLOTS], $name_output *command)
{
    $outputs
    if (m->phase != IN_TICK) {
        return $name_skip(m, command);
    }
    m->phase = BETWEEN_TICKS;
    $proposals

    /* Every running group is judged, and steps, whether or not an earlier one is eligible. */
    $judge

    $choose
    return fall_back(m, command);
}

int $name_skip($name_manager *m, $name_output *command)
{
    if (m->phase == IN_TICK) {
        m->phase = BETWEEN_TICKS;
        $coast
    } else {
        set_verdicts(m, $NAME_BAD_INPUT);
    }
    return fall_back(m, command);
}

bool $name_mode_changed(const $name_manager *m)
{
    return m->mode_changed;
}

$name_verdict $name_verdict_of(const $name_manager *m, int group)
{
    return group >= 0 && group < $NAME_GROUPS ? ($name_verdict)m->verdicts[group] : $NAME_SUSPENDED;
}

const char *$name_location(const $name_manager *m, int group)
{
    $locations
    (void)m;
    (void)group;
    return "-";
}

const char *$name_group_name(int group)
{
    $groups
    return group >= 0 && group < $NAME_GROUPS ? names[group] : "fallback";
}

const char *$name_verdict_name($name_verdict verdict)
{
    static const char *const names[] = {
        "ELIGIBLE", "REJECTED", "SUSPENDED", "BAD_INPUT", "NO_OUTPUT", "BAD_OUTPUT", "BLOCKED",
    };
    return (size_t)verdict < sizeof names / sizeof names[0] ? names[verdict] : "?";
}
