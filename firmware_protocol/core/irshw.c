#include "irshw.h"

#include <stdbool.h>
#include <string.h>

enum { VERSION = 1 };
enum { HELLO = 0x01, SET, STAGE, CHANGE, READ, LOAD, PLAY, STOP };
enum { DONE = 0x80, DESCRIPTION, PATTERN, PLAYED, ERROR = 0xFF };
enum { DAMAGED = 1, REBOOTED, UNKNOWN_REQUEST, BAD_LENGTH, OUT_OF_RANGE };

/* Where things lie in `frame`, which holds what comes between two zeros on the wire. */
enum { COBS_AT, KIND_AT, SEQUENCE_AT, BODY_AT };
enum { CRC_SIZE = 4, MAX_BODY = IRSHW_CAPACITY - 2 - BODY_AT - CRC_SIZE };
enum { IDENTITY_AT = 11, IDENTITY_SIZE = sizeof IRSHW_IDENTITY - 1 };
typedef char identity_must_have_at_most_32_characters[IDENTITY_SIZE <= 32 ? 1 : -1];

/* A request is decoded in place, and its reply is built over it. */
static uint8_t frame[IRSHW_CAPACITY - 2];
static uint8_t *const body = frame + BODY_AT;
static uint8_t received; /* one more than fits means too long */

static uint8_t pattern[IRSHW_PATTERN_BYTES];
static uint8_t staged[IRSHW_PATTERN_BYTES];
static uint16_t staged_size;

static bool greeted;
static bool last_was_done;
static uint32_t last_crc;

/* Framing */

static uint32_t get_number(const uint8_t *from, uint8_t size)
{
    uint32_t number = 0;
    while (size--)
        number = number << 8 | from[size];
    return number;
}

static void put_number(uint8_t *to, uint8_t size, uint32_t number)
{
    for (; size--; number >>= 8)
        *to++ = (uint8_t)number;
}

static uint32_t frame_crc(uint8_t body_size)
{
    uint32_t crc = 0xFFFFFFFF;
    for (uint8_t at = KIND_AT; at < BODY_AT + body_size; at++) {
        crc ^= frame[at];
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ 0xEDB88320 : crc >> 1;
    }
    return ~crc;
}

/* Below 254 bytes, COBS just replaces each zero by the distance to the next, or to the end. */
static void stuff(uint8_t size)
{
    uint8_t next = size;
    frame[COBS_AT] = 0;
    for (uint8_t at = size; at--;) {
        if (frame[at] == 0) {
            frame[at] = (uint8_t)(next - at);
            next = at;
        }
    }
}

static bool unstuff(uint8_t size)
{
    uint16_t at = COBS_AT;
    while (at < size) {
        uint8_t distance = frame[at];
        frame[at] = 0;
        at = (uint16_t)(at + distance);
    }
    return at == size;
}

/* Send the first `body_size` bytes of `body` under the request's sequence number. */
static void reply(uint8_t kind, uint8_t body_size)
{
    uint8_t size = (uint8_t)(BODY_AT + body_size + CRC_SIZE);
    frame[KIND_AT] = kind;
    put_number(body + body_size, CRC_SIZE, frame_crc(body_size));
    stuff(size);
    irshw_port_send(0);
    for (uint8_t at = 0; at < size; at++)
        irshw_port_send(frame[at]);
    irshw_port_send(0);
}

/* Requests. Each sends one reply, and returns whether that was DONE. */

static bool done(void)
{
    reply(DONE, 0);
    return true;
}

static bool refuse(uint8_t error)
{
    body[0] = error;
    reply(ERROR, 1);
    return false;
}

static void clear_padding(uint8_t *bytes)
{
    enum { PADDING = IRSHW_PATTERN_BYTES * 8 - IRSHW_ELEMENTS * IRSHW_BITS };
    bytes[sizeof pattern - 1] &= (uint8_t)(0xFF << PADDING);
}

static void latch(void)
{
    clear_padding(pattern);
    staged_size = 0;
    irshw_port_latch(pattern);
}

static bool on_hello(void)
{
    greeted = true;
    staged_size = 0;
    body[0] = VERSION;
    put_number(body + 1, 2, IRSHW_ROWS);
    put_number(body + 3, 2, IRSHW_COLUMNS);
    body[5] = IRSHW_BITS;
    body[6] = IRSHW_CAPACITY;
    put_number(body + 7, 4, IRSHW_SETTLE_US);
    memcpy(body + IDENTITY_AT, IRSHW_IDENTITY, IDENTITY_SIZE);
    reply(DESCRIPTION, IDENTITY_AT + IDENTITY_SIZE);
    return false;
}

static bool on_set(size_t size)
{
    size_t head = size < sizeof pattern ? staged_size : 0;
    if (head + size != sizeof pattern)
        return refuse(BAD_LENGTH);
    memcpy(pattern, staged, head);
    memcpy(pattern + head, body, size);
    latch();
    return done();
}

static bool on_stage(uint8_t size)
{
    if (size < 2)
        return refuse(BAD_LENGTH);
    size_t offset = (size_t)get_number(body, 2), count = size - 2u;
    if (offset > staged_size || offset + count > sizeof staged)
        return refuse(OUT_OF_RANGE);
    memcpy(staged + offset, body + 2, count);
    staged_size = (uint16_t)(offset + count);
    return done();
}

static void put_state(uint32_t element, uint8_t state)
{
    uint32_t bit = element * IRSHW_BITS;
    for (uint8_t digit = 1 << (IRSHW_BITS - 1); digit; digit >>= 1, bit++) {
        uint8_t mask = (uint8_t)(0x80 >> bit % 8);
        if (state & digit)
            pattern[bit / 8] |= mask;
        else
            pattern[bit / 8] &= (uint8_t)~mask;
    }
}

static bool on_change(uint8_t size)
{
    if (size % 3)
        return refuse(BAD_LENGTH);
    for (const uint8_t *entry = body; entry < body + size; entry += 3)
        if (get_number(entry, 2) >= IRSHW_ELEMENTS || entry[2] >> IRSHW_BITS)
            return refuse(OUT_OF_RANGE);
    for (const uint8_t *entry = body; entry < body + size; entry += 3)
        put_state(get_number(entry, 2), entry[2]);
    latch();
    return done();
}

static bool on_read(uint8_t size)
{
    if (size != 2)
        return refuse(BAD_LENGTH);
    size_t offset = (size_t)get_number(body, 2);
    if (offset >= sizeof pattern)
        return refuse(OUT_OF_RANGE);
    size_t left = sizeof pattern - offset;
    uint8_t count = (uint8_t)(left < MAX_BODY ? left : MAX_BODY);
    memcpy(body, pattern + offset, count);
    reply(PATTERN, count);
    return false;
}

#if IRSHW_MEMORY

enum { RUN_SIZE = 3, SHORTEST_US = 20, LONGEST_US = 30000 };

static uint8_t memory[IRSHW_MEMORY + 1]; /* making a window reads one byte beyond it */
static const uint8_t *first_run, *next_run, *runs_end;
static uint16_t window; /* the bit at which the present one starts */
static uint8_t left_in_run;
static uint16_t played;
static bool playing;

static void rewind_runs(void)
{
    next_run = first_run;
    left_in_run = 0;
}

static bool advance(void)
{
    if (left_in_run) {
        left_in_run--;
        window = (uint16_t)(window + IRSHW_BITS);
    } else if (next_run < runs_end) {
        window = (uint16_t)(next_run[0] | (uint16_t)next_run[1] << 8);
        left_in_run = (uint8_t)(next_run[2] - 1);
        next_run += RUN_SIZE;
    } else {
        return false;
    }
    return true;
}

/* It multiplies, because an AVR does that in 2 cycles but shifts by one bit at a time. */
static void make_pattern(uint8_t *to)
{
    const uint8_t *base = memory, *from = memory + window / 8;
    uint8_t factor = (uint8_t)(1 << window % 8), high = (uint8_t)(*from++ * factor);
    for (uint8_t *byte = to; byte < to + sizeof pattern; byte++) {
        uint16_t product = (uint16_t)((unsigned)*from++ * factor);
        *byte = *base++ ^ (uint8_t)(high | product >> 8);
        high = (uint8_t)product;
    }
    clear_padding(to);
}

const uint8_t *irshw_next(void)
{
    if (!playing || !advance())
        return NULL;
    make_pattern(staged);
    return staged;
}

/* The port is one pattern ahead, so the one that it shows is made again. */
static void stop_playing(void)
{
    if (!playing)
        return;
    playing = false;
    played = irshw_port_stop();
    rewind_runs();
    for (uint16_t count = played; count; count--)
        advance();
    if (played)
        make_pattern(pattern);
}

static bool on_load(uint8_t size)
{
    if (size < 2)
        return refuse(BAD_LENGTH);
    uint32_t offset = get_number(body, 2);
    if (offset + size - 2 > IRSHW_MEMORY)
        return refuse(OUT_OF_RANGE);
    memcpy(memory + offset, body + 2, size - 2u);
    return done();
}

static bool are_playable(uint32_t at, uint32_t runs)
{
    uint32_t patterns = 0;
    if (!runs || at + runs * RUN_SIZE > IRSHW_MEMORY)
        return false;
    for (const uint8_t *run = memory + at; runs--; run += RUN_SIZE) {
        uint32_t end = get_number(run, 2) + (uint32_t)(run[2] - 1 + IRSHW_ELEMENTS) * IRSHW_BITS;
        if (!run[2] || end > 8L * IRSHW_MEMORY)
            return false;
        patterns += run[2];
    }
    return patterns <= 0xFFFF;
}

static bool on_play(uint8_t size)
{
    if (size != 10)
        return refuse(BAD_LENGTH);
    uint16_t at = (uint16_t)get_number(body, 2), runs = (uint16_t)get_number(body + 2, 2);
    uint16_t wait = (uint16_t)get_number(body + 4, 2);
    uint32_t dwell_us = get_number(body + 6, 2), settle_us = get_number(body + 8, 2);
    if (dwell_us < settle_us + SHORTEST_US || dwell_us > LONGEST_US || !are_playable(at, runs))
        return refuse(OUT_OF_RANGE);
    first_run = memory + at;
    runs_end = first_run + runs * RUN_SIZE;
    rewind_runs();
    staged_size = 0;
    playing = true;
    done();
    irshw_port_play(wait, (uint16_t)dwell_us, (uint16_t)settle_us);
    return true;
}

static bool on_stop(void)
{
    put_number(body, 2, played);
    put_number(body + 2, 2, IRSHW_MEMORY);
    reply(PLAYED, 4);
    return false;
}

#else
static void stop_playing(void) {}
#endif

static bool answer(uint8_t size, bool repeated)
{
    if (repeated)
        return done();
    stop_playing();
    if (frame[KIND_AT] == HELLO)
        return on_hello();
    if (!greeted)
        return refuse(REBOOTED);
    switch (frame[KIND_AT]) {
    case SET: return on_set(size);
    case STAGE: return on_stage(size);
    case CHANGE: return on_change(size);
    case READ: return on_read(size);
#if IRSHW_MEMORY
    case LOAD: return on_load(size);
    case PLAY: return on_play(size);
    case STOP: return on_stop();
#endif
    default: return refuse(UNKNOWN_REQUEST);
    }
}

/* False if the frame is damaged. */
static bool on_frame(uint8_t size)
{
    if (size < BODY_AT + CRC_SIZE || size > sizeof frame || !unstuff(size))
        return false;
    uint8_t body_size = (uint8_t)(size - BODY_AT - CRC_SIZE);
    uint32_t crc = frame_crc(body_size);
    if (crc != get_number(body + body_size, CRC_SIZE))
        return false;
    /* Replies get no answer, or an echo on the line would never end. */
    if (frame[KIND_AT] < DONE) {
        last_was_done = answer(body_size, last_was_done && crc == last_crc);
        last_crc = crc;
    }
    return true;
}

void irshw_start(void)
{
    latch();
}

void irshw_receive(uint8_t byte)
{
    if (byte == 0) {
        if (received && !on_frame(received)) {
            frame[SEQUENCE_AT] = 0;
            refuse(DAMAGED);
        }
        received = 0;
    } else if (received < sizeof frame) {
        frame[received++] = byte;
    } else {
        received = sizeof frame + 1;
    }
}
