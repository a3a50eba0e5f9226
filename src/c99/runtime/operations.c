static inline bool is_nan(double value)
{
    return value != value;
}

/* Range sensors use the infinities for "nothing in sight" and "too close". */
static inline double infinite_or_lost(double value)
{
    return fabs(value) == HUGE_VAL ? value : NOT_A_NUMBER;
}

/* Finds what no macro tells of. The values are volatile so that the processor does these sums, not the compiler. */
static bool computes_exactly(void)
{
    volatile double one = 1.0, above = 1.0 + DBL_EPSILON, below = 1.0 - DBL_EPSILON, half_bit = DBL_EPSILON / 2.0;
    volatile double tiny = DBL_MIN, zero = 0.0, large = 1e30, five = 5.0;
    volatile double subnormal = tiny / 4.0;
    const double held = large;
    const bool does_not_fuse = above * below - one == 0.0;
    const bool keeps_subnormals = subnormal * 4.0 == tiny;
    const bool rounds_to_nearest = one + half_bit == 1.0 && above + half_bit == 1.0 + 2.0 * DBL_EPSILON;
    const bool keeps_order = (one + held) - held == 0.0 && five / 3.0 == 1.6666666666666667;
    volatile double infinite = -one / zero, minus_zero = -zero;
    volatile double read = infinite_or_lost(infinite), sum = minus_zero + 0.0, lost = zero / zero;
    const bool keeps_special_values = read == infinite && one / sum > 0.0 && is_nan(lost);
    return does_not_fuse && keeps_subnormals && rounds_to_nearest && keeps_order && keeps_special_values;
}

/* A truth value in Kleene's logic. With these bits, `and` is & and `or` is |. */
typedef uint8_t truth;

static const truth NO = 0;

static const truth UNDEFINED = 1;

static const truth YES = 3;

static inline bool is_true(truth value)
{
    return value == YES;
}

static inline bool is_false(truth value)
{
    return value == NO;
}

static inline bool is_undefined(truth value)
{
    return value == UNDEFINED;
}

static inline truth truth_of(bool flag)
{
    return flag ? YES : NO;
}

static inline truth truth_of_number(double value)
{
    return is_nan(value) ? UNDEFINED : truth_of(value > 0.0);
}

static inline double number_of(truth value)
{
    return value == UNDEFINED ? NOT_A_NUMBER : value == YES ? 1.0 : 0.0;
}

static inline truth opposite(truth value)
{
    return value == UNDEFINED ? UNDEFINED : truth_of(value == NO);
}

static inline truth both(truth a, truth b)
{
    return (truth)(a & b);
}

static inline truth either(truth a, truth b)
{
    return (truth)(a | b);
}

static inline truth strictly_both(truth a, truth b)
{
    return a == UNDEFINED || b == UNDEFINED ? UNDEFINED : both(a, b);
}

static inline truth strictly_either(truth a, truth b)
{
    return a == UNDEFINED || b == UNDEFINED ? UNDEFINED : either(a, b);
}

static inline truth less(double a, double b)
{
    return a < b ? YES : a >= b ? NO : UNDEFINED;
}

static inline truth at_most(double a, double b)
{
    return a <= b ? YES : a > b ? NO : UNDEFINED;
}

/* Unlike `!=`, it is false of NaN. */
static inline bool differs(double a, double b)
{
    return a < b || a > b;
}

static inline truth equal(double a, double b)
{
    return a == b ? YES : differs(a, b) ? NO : UNDEFINED;
}

/* `min`, where `b` is not NaN. */
static inline double smaller(double a, double b)
{
    return b < a ? b : a;
}

/* `max`, where `b` is not NaN. */
static inline double larger(double a, double b)
{
    return b > a ? b : a;
}

/* Unlike `fmin`, it is NaN if either side is. */
static inline double minimum(double a, double b)
{
    return is_nan(b) ? b : smaller(a, b);
}

/* Unlike `fmax`, it is NaN if either side is. */
static inline double maximum(double a, double b)
{
    return is_nan(b) ? b : larger(a, b);
}

/* The `min` of an array passes over NaN. */
static inline double least_known(double least, double value)
{
    return is_nan(least) ? value : smaller(least, value);
}

/* The `max` of an array passes over NaN. */
static inline double most_known(double most, double value)
{
    return is_nan(most) ? value : larger(most, value);
}

static inline double or_else(double value, double otherwise)
{
    return is_nan(value) ? otherwise : value;
}

/* Unlike `hypot`, it is NaN if either side is. */
static inline double hypotenuse(double a, double b)
{
    return is_nan(a) || is_nan(b) ? NOT_A_NUMBER : hypot(a, b);
}

/* Unlike `pow`, it is NaN if either side is. The copies keep the compiler from putting another function in its place. */
static inline double power(double base, double exponent)
{
    const volatile double hidden_base = base, hidden_exponent = exponent;
    return is_nan(base) || is_nan(exponent) ? NOT_A_NUMBER : pow(hidden_base, hidden_exponent);
}

static inline bool is_finite(double value)
{
    return fabs(value) <= DBL_MAX;
}

static inline bool is_within(double value, double low, double high)
{
    return low <= value && value <= high;
}

static inline bool is_whole_within(double value, double low, double high)
{
    return is_within(value, low, high) && floor(value) == value;
}

/* A range admits its ends as 32 bits round them, and reads those as the ends themselves. */
static inline double nearest(double value, double low, double high)
{
    return smaller(larger(value, low), high);
}

/* One value of the fallback, at most `step` away from the last command's. */
static inline double ease(double target, double last, double step)
{
    return smaller(larger(target, last - step), last + step);
}

/* Numbers that are not negative are in the order of their bits, and all others have greater ones. Integers compare
   several at a time, and far faster on a core that has no `double`. */
static inline uint64_t bits_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* Its highest bit says whether `value` lies outside a range that is not negative: the first part has it below the
   range, and the second above. */
static inline uint64_t outside_bit(double value, double low, double high)
{
    const uint64_t offset = bits_of(value) - bits_of(low);
    return offset | (offset + (UINT64_MAX / 2u - (bits_of(high) - bits_of(low))));
}

/* Whether each value is in range or `inf`, so that it reads as itself. Mostly the first, quicker loop finds so. */
static inline bool is_plain_piece(const double *values, int count, double low, double high)
{
    uint64_t outside = 0;
    UNROLLED
    for (int i = 0; i < count; i++) {
        outside |= outside_bit(values[i], low, high);
    }
    if (outside >> 63 != 0) {
        outside = 0;
        for (int i = 0; i < count; i++) {
            outside |= outside_bit(values[i], low, high) & outside_bit(values[i], HUGE_VAL, HUGE_VAL);
        }
    }
    return outside >> 63 == 0;
}

/* In pieces, so that one `inf` does not cost a second look at a whole scan. */
static inline bool is_plain(const double *values, int count, double low, double high)
{
    const int piece = 64;
    int first = 0;
    for (; first + piece < count; first += piece) {
        if (!is_plain_piece(&values[first], piece, low, high)) {
            return false;
        }
    }
    return is_plain_piece(&values[first], count - first, low, high);
}

/* A clock's part in the number of a valuation of the clocks. No guard tells `ceiling` from a greater value. */
static inline int digit(double clock_value, int ceiling)
{
    return clock_value < ceiling ? (int)clock_value : ceiling;
}

/* Whether a location can still reach an accepting one. `flips` are the valuations at which that changes, from no. */
static bool is_live(const int32_t *flips, int count, int valuation)
{
    int passed = 0, end = count;
    while (passed < end) {
        const int middle = (passed + end) / 2;
        if (flips[middle] <= valuation) {
            passed = middle + 1;
        } else {
            end = middle;
        }
    }
    return passed % 2 == 1;
}
