typedef struct {
    double x, y;
} vector;

/* Edges go anticlockwise, so the outside is on the right. */
typedef struct {
    vector start, direction;
    double length;
} edge;

/* The constant part of a call of `sweep`. `reach` is the distance of the farthest corner. */
typedef struct {
    const vector *rays;
    int ray_count;
    const edge *edges;
    int edge_count;
    double reach;
} geometry;

/* The way of one point, as the vehicle sees it. With tau = 2 tan(turn t / 2) / turn in place of the time t, and with
   bend = (turn / 2)^2, it is at start + (tau velocity + tau^2 acceleration / 2) / (1 + bend tau^2). A moment is given
   as -1 / tau, which rises through a whole turn, and is infinite for never. */
typedef struct {
    vector start, velocity, acceleration;
    double bend;
} path;

/* In metres: far above rounding, and far below what a sensor resolves. */
static const double SLACK = 1e-9;

static const double TOUCHING = 1e-6;

/* A smaller share is none, so that the vehicle stands and does not creep. */
static const double LEAST_SHARE = 1e-3;

/* So many rays are passed over at a time. */
static const int CHUNK = 24;

static inline vector vector_of(double x, double y)
{
    const vector result = {x, y};
    return result;
}

static inline double dot(vector a, vector b)
{
    return a.x * b.x + a.y * b.y;
}

static inline double cross(vector a, vector b)
{
    return a.x * b.y - a.y * b.x;
}

static inline vector plus(vector a, vector b)
{
    return vector_of(a.x + b.x, a.y + b.y);
}

static inline vector minus(vector a, vector b)
{
    return vector_of(a.x - b.x, a.y - b.y);
}

static inline vector scaled(vector a, double factor)
{
    return vector_of(a.x * factor, a.y * factor);
}

static inline vector turned_right(vector a)
{
    return vector_of(a.y, -a.x);
}

static inline double not_negative(double value)
{
    return value > 0.0 ? value : 0.0;
}

/* Infinite beyond half a turn. */
static inline double tau_of(double moment)
{
    return moment < 0.0 ? -1.0 / moment : HUGE_VAL;
}

static double share_of(double moment, double turn)
{
    if (moment == HUGE_VAL) {
        return 1.0;
    }
    const double tau = -1.0 / moment, size = fabs(turn);
    if (size <= SLACK) {
        return moment < 0.0 ? tau : 1.0;
    }
    const double angle = 2.0 * atan(size * fabs(tau) / 2.0);
    return (moment < 0.0 ? angle : 6.283185307179586 - angle) / size;
}

/* When gap + slope tau + curve tau^2 / 2, which is divided as the position is, falls through zero. Each form of the
   root avoids a difference of two numbers that are nearly equal. */
static inline double entry(const path *way, double gap, double slope, double curve)
{
    const double square = curve / 2.0 + gap * way->bend;
    const double discriminant = slope * slope - 4.0 * square * gap;
    if (discriminant > 0.0) {
        const double root = sqrt(discriminant);
        return slope < 0.0 ? (slope - root) / (2.0 * gap) : 2.0 * square / (slope + root);
    }
    return HUGE_VAL;
}

static inline vector position(const path *way, double moment)
{
    const vector moved = minus(scaled(way->acceleration, 0.5), scaled(way->velocity, moment));
    return plus(way->start, scaled(moved, 1.0 / (moment * moment + way->bend)));
}

static double distance(const geometry *shape, vector point)
{
    double least = HUGE_VAL;
    for (int i = 0; i < shape->edge_count; i++) {
        const edge *side = &shape->edges[i];
        const vector offset = minus(point, side->start);
        const vector apart = minus(offset, scaled(side->direction, nearest(dot(side->direction, offset), 0.0, side->length)));
        least = smaller(least, dot(apart, apart));
    }
    return sqrt(least);
}

/* A reading from within the outline is taken to touch it, where its ray next leaves it. */
static double outside_outline(const geometry *shape, vector ray, double range)
{
    double first = 0.0;
    bool is_found = false, is_leaving = false;
    for (int i = 0; i < shape->edge_count; i++) {
        const edge *side = &shape->edges[i];
        const double leaving = cross(ray, side->direction);
        const double at = cross(side->start, side->direction) / leaving, along = cross(side->start, ray) / leaving;
        const bool is_first = !is_found || at < first || (at == first && signbit(at) && !signbit(first));
        if (at > range - TOUCHING && is_within(along, -SLACK, side->length + SLACK) && is_first) {
            first = at;
            is_found = true;
            is_leaving = leaving > 0.0;
        }
    }
    return is_leaving ? first + TOUCHING : range;
}

/* When this point first comes too near, if that is before `soonest`. The outline with its margin is bounded by a line
   beside each edge and a circle about each corner. A point that is within the margin has its own distance as that. */
static double contact(const geometry *shape, vector ray, double range, double margin, vector motion, double turn, double soonest)
{
    path way;
    way.start = scaled(ray, range);
    if (range <= shape->reach + margin + TOUCHING) {
        way.start = scaled(ray, outside_outline(shape, ray, range));
        margin = not_negative(smaller(margin, distance(shape, way.start) - SLACK));
    }
    way.velocity = minus(scaled(turned_right(way.start), turn), motion);
    way.acceleration = scaled(turned_right(way.velocity), turn);
    way.bend = turn * turn / 4.0;
    for (int i = 0; i < shape->edge_count; i++) {
        const edge *side = &shape->edges[i];
        const vector offset = minus(way.start, side->start), outwards = turned_right(side->direction);
        const double beside = entry(&way, dot(outwards, offset) - margin, dot(outwards, way.velocity), dot(outwards, way.acceleration));
        if (beside < soonest && is_within(dot(side->direction, minus(position(&way, beside), side->start)), -SLACK, side->length + SLACK)) {
            soonest = beside;
        }
        const double curve = 2.0 * (dot(offset, way.acceleration) + dot(way.velocity, way.velocity));
        soonest = smaller(soonest, entry(&way, dot(offset, offset) - margin * margin, 2.0 * dot(offset, way.velocity), curve));
    }
    return soonest;
}

/* True only if a whole chunk starts at `first`, and lies beyond `horizon`. That is not negative, and no range is NaN.
   The upper halves of the bits are enough, as a wrong "no" only costs a closer look. */
static inline bool is_far(const geometry *shape, const double *ranges, int first, double horizon)
{
    if (first + CHUNK > shape->ray_count) {
        return false;
    }
    const uint32_t least = (uint32_t)(bits_of(horizon) >> 32) + 1u;
    uint32_t within = 0;
    for (int i = 0; i < CHUNK; i++) {
        const uint32_t range = (uint32_t)(bits_of(ranges[first + i]) >> 32);
        within |= range | (range - least);
    }
    return within >> 31 == 0;
}

/* The least distance from the outline to a point, up to `most`. */
static double clearance(const geometry *shape, const double *ranges, double most)
{
    double least = most;
    for (int first = 0; first < shape->ray_count; first += CHUNK) {
        if (is_far(shape, ranges, first, shape->reach + most)) {
            continue;
        }
        const int end = first + CHUNK < shape->ray_count ? first + CHUNK : shape->ray_count;
        for (int i = first; i < end; i++) {
            if (ranges[i] < shape->reach + least && ranges[i] < shape->reach + most) {
                least = smaller(least, distance(shape, scaled(shape->rays[i], not_negative(ranges[i]))) - SLACK);
            }
        }
    }
    return least;
}

/* The share of a motion that the outline can make before it comes too near a point of the scan. A vehicle that is
   nearer to something than the margin keeps its present clearance instead, down to half the margin. */
static double sweep(const geometry *shape, const double *ranges, bool may_be_lost, double margin, double forward, double left, double turn)
{
    const double largest = 1e6;
    if (!(is_within(margin, 0.0, largest) && fabs(forward) <= largest && fabs(left) <= largest && fabs(turn) <= largest)) {
        return NOT_A_NUMBER;
    }
    for (int i = 0; may_be_lost && i < shape->ray_count; i++) {
        if (is_nan(ranges[i])) {
            return NOT_A_NUMBER;
        }
    }
    if (forward == 0.0 && left == 0.0 && turn == 0.0) {
        return 1.0;
    }
    const vector motion = vector_of(forward, left);
    const double kept = larger(clearance(shape, ranges, margin), margin / 2.0), travel = sqrt(dot(motion, motion));
    const double around = shape->reach + kept + TOUCHING;
    const double widest = around * (travel + fabs(turn) * around / 2.0);
    double soonest = HUGE_VAL, tau = HUGE_VAL;
    for (int first = 0; first < shape->ray_count && !(tau < LEAST_SHARE); first += CHUNK) {
        /* The time is at most tau, so the vehicle gets no farther than this before the contact that is known. */
        const double horizon = shape->reach + kept + travel * smaller(tau, 1.0);
        if (is_far(shape, ranges, first, horizon)) {
            continue;
        }
        const int end = first + CHUNK < shape->ray_count ? first + CHUNK : shape->ray_count;
        for (int i = first; i < end; i++) {
            if (ranges[i] <= horizon) {
                /* A point keeps its distance from the arc's centre. This measures it, and `widest` bounds it. */
                const double range = not_negative(ranges[i]);
                if (fabs(turn * range * range / 2.0 - cross(motion, shape->rays[i]) * range) <= widest) {
                    soonest = contact(shape, shape->rays[i], range, kept, motion, turn, soonest);
                }
            }
        }
        tau = tau_of(soonest);
    }
    const double share = smaller(1.0, share_of(soonest, turn));
    return share >= LEAST_SHARE ? share : 0.0;
}
