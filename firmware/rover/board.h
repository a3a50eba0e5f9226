/* All that the firmware needs of its hardware. To move to another board, write these four functions for it. */

#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Starts the serial port, the timer of the ticks and the watchdog. */
void board_start(uint32_t tick_ms, uint32_t watchdog_ms);

/* Sleeps until a byte comes. Gives false, once in each tick, when the tick is over. */
bool board_receive(uint8_t *byte);

void board_send(const uint8_t *bytes, size_t count);

/* The board resets if this is not called for `watchdog_ms`. */
void board_feed_watchdog(void);

#endif
