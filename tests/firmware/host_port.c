/* The core on the host. Each line of input is bytes in hex. Each line of output is what the board
 * did about them, in order: sent bytes in hex, latched patterns in brackets. The first is its boot.
 * A play shows its times in braces, and then at once latches its first five patterns. */
#include <stdio.h>

#include "irshw.h"

void irshw_port_send(uint8_t byte)
{
    printf("%02x", byte);
}

void irshw_port_latch(const uint8_t *pattern)
{
    putchar('[');
    for (long at = 0; at < IRSHW_PATTERN_BYTES; at++)
        printf("%02x", pattern[at]);
    putchar(']');
}

#if IRSHW_MEMORY
static uint16_t latched;

void irshw_port_play(uint16_t wait, uint16_t dwell_us, uint16_t settle_us)
{
    const uint8_t *pattern;
    printf("{%u %u %u}", wait, dwell_us, settle_us);
    for (latched = 0; (pattern = irshw_next()) && latched < 5; latched++)
        irshw_port_latch(pattern);
}

uint16_t irshw_port_stop(void)
{
    return latched;
}
#endif

int main(void)
{
    irshw_start();
    putchar('\n');
    for (int next; (next = getchar()) != EOF;) {
        unsigned byte;
        if (next == '\n')
            putchar('\n');
        else if (ungetc(next, stdin) != EOF && scanf("%2x", &byte) == 1)
            irshw_receive((uint8_t)byte);
        else
            return 1;
    }
    return 0;
}
