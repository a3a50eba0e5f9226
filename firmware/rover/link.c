#include "link.h"

#include <stddef.h>
#include <string.h>

#include "board.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "frames are laid out as a little-endian processor has them"
#endif

#define REPORT_START 0xA5u
#define ANSWER_START 0x5Au

typedef struct __attribute__((packed)) {
    uint8_t start;
    uint32_t tick;
    double v;
    uint8_t status, ready;
    char group[16];
    uint32_t checksum;
} report_frame;

typedef struct __attribute__((packed)) {
    uint8_t start;
    uint32_t tick;
    double gap, v;
    uint8_t estop, ack;
    uint32_t checksum;
} answer_frame;

static uint32_t crc32(const uint8_t *bytes, size_t count) {
    uint32_t crc = 0xFFFFFFFFu;
    for (size_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ ((crc & 1u) != 0u ? 0xEDB88320u : 0u);
        }
    }
    return ~crc;
}

void link_send(const link_report *report) {
    report_frame frame = {REPORT_START, report->tick, report->v, (uint8_t)report->status, report->ready, "", 0};
    strncpy(frame.group, report->group, sizeof frame.group - 1);
    frame.checksum = crc32((const uint8_t *)&frame, offsetof(report_frame, checksum));
    board_send((const uint8_t *)&frame, sizeof frame);
}

/* Each tick starts a new frame, so no damage outlasts it. A good answer with more bytes around it does not count, as
 * those may be what is left of a stop. */
link_status link_listen(uint32_t tick, link_answer *answer) {
    answer_frame frame = {0};
    uint8_t *const bytes = (uint8_t *)&frame;
    size_t count = 0;
    bool too_many = false;
    uint8_t byte;
    while (board_receive(&byte)) {
        if (count < sizeof frame) {
            bytes[count++] = byte;
        } else {
            too_many = true;
        }
    }

    if (count == 0) {
        return LINK_SILENT;
    }
    if (count < sizeof frame || too_many || frame.start != ANSWER_START ||
        frame.checksum != crc32(bytes, offsetof(answer_frame, checksum))) {
        return LINK_GARBLED;
    }
    if (frame.tick != tick) {
        return LINK_LATE;
    }
    *answer = (link_answer){.gap = frame.gap, .v = frame.v, .estop = frame.estop, .ack = frame.ack};
    return LINK_HEARD;
}
