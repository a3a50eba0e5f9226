/* The serial protocol. The board sends a report in each tick, and the rover's computer has until the next to answer.
 *
 *   report   0xA5, tick (4), v (8), status (1), ready (1), who drives (16), CRC-32 (4)
 *   answer   0x5A, tick (4), gap (8), v (8), estop (1), ack (1), CRC-32 (4)
 *
 * The sizes are in bytes. Numbers are little-endian, and those of 8 bytes are doubles. The name is filled up with
 * zeros. The CRC is zlib's, over all that comes before it. An answer repeats the tick of its report.
 */

#ifndef LINK_H
#define LINK_H

#include <stdbool.h>
#include <stdint.h>

typedef enum {
    LINK_HEARD,   /* One whole answer to this tick's report came, and nothing else. */
    LINK_SILENT,  /* No byte came. */
    LINK_GARBLED, /* Too few bytes came, too many, or wrong ones. */
    LINK_LATE     /* The answer was to another report. */
} link_status;

typedef struct {
    uint32_t tick;
    double v;
    link_status status; /* Of the answer on which `v` was decided. */
    bool ready;
    const char *group;
} link_report;

typedef struct {
    double gap, v;
    uint8_t estop, ack;
} link_answer;

void link_send(const link_report *report);

/* Listens until the tick is over. It fills in `answer` only if it gives LINK_HEARD. */
link_status link_listen(uint32_t tick, link_answer *answer);

#endif
