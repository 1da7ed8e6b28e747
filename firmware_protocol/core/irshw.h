/* The board's end of the irshw protocol, in C99 with no heap. See SPECIFICATION.md. */
#ifndef IRSHW_H
#define IRSHW_H

#include <stdint.h>

/* The board. Edit these or set them with -D. */
#ifndef IRSHW_ROWS
#define IRSHW_ROWS 16
#endif
#ifndef IRSHW_COLUMNS
#define IRSHW_COLUMNS 16
#endif
#ifndef IRSHW_BITS
#define IRSHW_BITS 2
#endif
/* How long the elements take to settle after latching. The host does the waiting. */
#ifndef IRSHW_SETTLE_US
#define IRSHW_SETTLE_US 0
#endif
/* Up to 32 printable ASCII characters that tell this board from others. */
#ifndef IRSHW_IDENTITY
#define IRSHW_IDENTITY "irshw"
#endif
/* The longest frame, in bytes on the wire. 64 fits an Arduino's receive buffer unread. */
#ifndef IRSHW_CAPACITY
#define IRSHW_CAPACITY 64
#endif
/* Bytes of memory for playback. With 0, the board shows one pattern at a time. */
#ifndef IRSHW_MEMORY
#define IRSHW_MEMORY 0
#endif

#define IRSHW_ELEMENTS (1L * IRSHW_ROWS * IRSHW_COLUMNS)
#define IRSHW_PATTERN_BYTES ((IRSHW_ELEMENTS * IRSHW_BITS + 7) / 8)

#if IRSHW_ROWS < 1 || IRSHW_ROWS > 65535 || IRSHW_COLUMNS < 1 || IRSHW_COLUMNS > 65535
#error "ROWS and COLUMNS must be 1 to 65535"
#endif
#if IRSHW_ELEMENTS > 65536
#error "ROWS times COLUMNS must be at most 65536"
#endif
#if IRSHW_BITS < 1 || IRSHW_BITS > 4
#error "BITS must be 1 to 4"
#endif
#if IRSHW_SETTLE_US < 0 || IRSHW_SETTLE_US > 10000000
#error "SETTLE_US must be 0 to 10000000"
#endif
#if IRSHW_CAPACITY < 64 || IRSHW_CAPACITY > 255
#error "CAPACITY must be 64 to 255"
#endif
#if IRSHW_MEMORY < 0 || IRSHW_MEMORY > 8000
#error "MEMORY must be 0 to 8000"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* A port calls these two, never from an interrupt. */

/* Once after reset. Latches state 0 on every element. */
void irshw_start(void);
/* For each byte from the host. */
void irshw_receive(uint8_t byte);

/* A port provides these two. */

/* Send one byte to the host, waiting for room if need be. */
void irshw_port_send(uint8_t byte);
/* Show IRSHW_PATTERN_BYTES bytes, element 0 in the top bits of the first. Return once latched. */
void irshw_port_latch(const uint8_t *pattern);

/* A port with IRSHW_MEMORY provides two more, and calls irshw_next, never from an interrupt. */

/* Start a timer and return. After `wait` dwells, latch a pattern at the end of each further one,
 * and give its two pulses. The play ends with the first pattern that is not ready in time. */
void irshw_port_play(uint16_t wait, uint16_t dwell_us, uint16_t settle_us);
/* Latch no more, and return how many patterns were latched. */
uint16_t irshw_port_stop(void);
/* The next pattern of the play, or NULL after the last. It is valid until the next call. */
const uint8_t *irshw_next(void);

#ifdef __cplusplus
}
#endif

#endif
