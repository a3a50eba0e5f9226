static void fill(double *values, int count, double value)
{
    for (int i = 0; i < count; i++) {
        values[i] = value;
    }
}

/* A window has its oldest value first. */
static inline void slide(double *window, int length, double newest)
{
    memmove(window, window + 1, (size_t)(length - 1) * sizeof *window);
    window[length - 1] = newest;
}

static inline truth exchange(truth *kept, truth newest)
{
    const truth oldest = *kept;
    *kept = newest;
    return oldest;
}

static const uint64_t NEVER = UINT64_MAX;

/* `since(p, q, low, high)`, given `q` as it was `low` ticks ago. Kleene's logic is followed as two plain cases, the one
   in which every undefined argument is false and the one in which it is true. For each, `counts` has how many ticks ago
   `q` last held beyond the lower bound, and then for each how many ticks in a row `p` has held. */
static truth since(uint64_t *counts, truth p, truth q, uint64_t low, uint64_t high)
{
    bool holds[2];
    for (int i = 0; i < 2; i++) {
        const truth least = i == 0 ? YES : UNDEFINED;
        const uint64_t age = q >= least ? low : counts[i] == NEVER ? NEVER : counts[i] + 1;
        const uint64_t run = p >= least ? counts[2 + i] + 1 : 0;
        counts[i] = age;
        counts[2 + i] = run;
        holds[i] = age <= run && age <= high;
    }
    return holds[0] ? YES : holds[1] ? UNDEFINED : NO;
}

/* The counts of so many `since`, whose `q` has never held. */
static void start_unset(uint64_t *counts, int count)
{
    for (int i = 0; i < count; i++) {
        counts[4 * i] = NEVER;
        counts[4 * i + 1] = NEVER;
    }
}
