/* An Uno under simavr, with 74HC595 chains on its pins: simulated_uno ELF CHAINS REGISTERS_EACH
 *
 * Standard input goes to the UART at 115200 baud, with no flow control. Each event is a line:
 * "uart HEX" for a byte that the chip sent, and "pins DIGITS" when the registers drive their
 * outputs anew, from QA of the first chain's first register on. "rise -" and "fall -" are edges
 * of the trigger, and "timer-off -" ends a play. Each line ends with the count of cycles. Being one
 * stream, it keeps order.
 */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HERTZ = 16000000, BAUD = 115200, CYCLES_PER_BYTE = HERTZ / (BAUD / 10) };
enum { SRCLK = 1 << 2, RCLK = 1 << 3, NOT_OE = 1 << 4, TRIGGER = 1 << 5, MAX_OUTPUTS = 8192 };
enum { UCSR0A = 0xC0, UCSR0B, UCSR0C, UBRR0L = 0xC4, UBRR0H, TIMSK1 = 0x6F };

#define CYCLES ((unsigned long long)avr->cycle)

static avr_t *avr;
static FILE *events;
static int chains, length;
static char shifted[MAX_OUTPUTS], stored[MAX_OUTPUTS];

static void fail(const char *why)
{
    fprintf(stderr, "%s\n", why);
    exit(1);
}

/* A pin that the chip does not drive rests where its resistor pulls it. */
static unsigned levels(char port, unsigned pulled_up)
{
    avr_ioport_state_t state;
    avr_ioctl(avr, AVR_IOCTL_IOPORT_GETSTATE(port), &state);
    return (state.port & state.ddr) | (pulled_up & ~state.ddr);
}

static void on_port_d(avr_irq_t *irq, uint32_t value, void *unused)
{
    static unsigned before = NOT_OE;
    unsigned now = levels('D', NOT_OE), rose = now & ~before, fell = before & ~now;
    before = now;
    if (rose & RCLK)
        memcpy(stored, shifted, sizeof stored);
    for (int chain = 0; chain < chains && rose & SRCLK; chain++) {
        char *first = shifted + chain * length;
        memmove(first + 1, first, length - 1);
        *first = '0' + (levels('C', 0) >> chain & 1);
    }
    if (!(now & NOT_OE) && (rose & RCLK || fell & NOT_OE))
        fprintf(events, "pins %.*s %llu\n", chains * length, stored, CYCLES);
    if ((rose | fell) & TRIGGER)
        fprintf(events, "%s - %llu\n", rose & TRIGGER ? "rise" : "fall", CYCLES);
}

/* simavr passes bytes at any speed, where a real adapter would not. */
static void on_uart(avr_irq_t *irq, uint32_t byte, void *unused)
{
    const uint8_t *io = avr->data;
    double baud = HERTZ / ((io[UCSR0A] & 2 ? 8.0 : 16.0) * (io[UBRR0H] * 256 + io[UBRR0L] + 1));
    if (baud < 0.975 * BAUD || baud > 1.025 * BAUD || io[UCSR0C] != 0x06)
        fail("the UART is not set to 115200 baud, 8N1");
    fprintf(events, "uart %02x %llu\n", byte, CYCLES);
}

/* Runs once per byte time. When the chip has long been asleep with no timer, time stops until input comes. */
static avr_cycle_count_t feed_uart(avr_t *avr, avr_cycle_count_t when, void *uart)
{
    static int idle, timer_ran;
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};
    idle = avr->state == cpu_Sleeping && !avr->data[TIMSK1] ? idle + 1 : 0;
    if (timer_ran && !avr->data[TIMSK1])
        fprintf(events, "timer-off - %llu\n", CYCLES);
    timer_ran = avr->data[TIMSK1];
    fflush(events);
    if (poll(&input, 1, idle > 64 ? -1 : 0) > 0) {
        uint8_t byte;
        if (read(STDIN_FILENO, &byte, 1) != 1)
            exit(0);
        avr_raise_irq(uart, byte);
        idle = 0;
    }
    return when + CYCLES_PER_BYTE;
}

static void never_wait(avr_t *avr, avr_cycle_count_t cycles) {}

int main(int count, char **arguments)
{
    static elf_firmware_t image;
    events = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr prints there */
    if (count != 4 || elf_read_firmware(arguments[1], &image))
        fail("usage: simulated_uno ELF CHAINS REGISTERS_EACH");
    chains = atoi(arguments[2]);
    length = 8 * atoi(arguments[3]);
    if (chains * length > MAX_OUTPUTS)
        fail("too many registers");
    memset(shifted, '1', sizeof shifted); /* they power up holding anything */
    memset(stored, '1', sizeof stored);

    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    image.frequency = HERTZ;
    avr_load_firmware(avr, &image);
    avr->sleep = never_wait;

    uint32_t no_flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_t *port_d = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_uart, NULL);
    avr_irq_register_notify(port_d + IOPORT_IRQ_PIN_ALL, on_port_d, NULL);
    avr_cycle_timer_register(avr, CYCLES_PER_BYTE, feed_uart, uart + UART_IRQ_INPUT);

    for (int state = cpu_Running; state != cpu_Done && state != cpu_Crashed;)
        state = avr_run(avr);
    fail("the firmware stopped");
}
