/* An ATmega328P (Arduino Uno or Nano) that drives 74HC595 chains. See docs/how-to/firmware.md. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <stdbool.h>
#include <util/delay.h>

#define BAUD_TOL 3 /* at 16 MHz, 115200 baud is 2.1 % off, as on every Uno */
#include <util/setbaud.h>

#include "irshw.h"

#if CHAINS < 1 || CHAINS > 6
#error "CHAINS must be 1 to 6"
#endif

/* Chain n takes its data from PCn (An). All share these, which the bootloader leaves alone. */
#define CLOCK _BV(PD2)
#define LATCH _BV(PD3)
#define OUTPUTS_OFF _BV(PD4)
#define TRIGGER _BV(PD5)

#define REGISTERS_PER_CHAIN ((IRSHW_PATTERN_BYTES + CHAINS - 1) / CHAINS)

/* Holds what arrives while a reply is going out. The 8-bit indices wrap by themselves. */
static volatile uint8_t queue[256];
static volatile uint8_t queue_in, queue_out;

ISR(USART_RX_vect)
{
    uint8_t byte = UDR0;
    if ((uint8_t)(queue_in + 1) != queue_out)
        queue[queue_in++] = byte;
}

void irshw_port_send(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

#define PULSE(pin) (PORTD |= (pin), PORTD &= (uint8_t)~(pin))
#if CHAINS == 1
#define SHIFT_BIT(bit) (PORTC = 0, bytes[0] & _BV(bit) ? PORTC = 1 : 0, PULSE(CLOCK))
#else
#define TAKE_BIT(chain, bit) \
    if (chain < CHAINS && bytes[chain % CHAINS] & _BV(bit)) data |= _BV(chain)
#define SHIFT_BIT(bit) \
    do { \
        uint8_t data = 0; \
        TAKE_BIT(0, bit); TAKE_BIT(1, bit); TAKE_BIT(2, bit); \
        TAKE_BIT(3, bit); TAKE_BIT(4, bit); TAKE_BIT(5, bit); \
        PORTC = data; \
        PULSE(CLOCK); \
    } while (0)
#endif

/* One byte into each chain, lowest bit first, so that the top bit ends on QA. It is unrolled,
 * since it sets the shortest dwell. */
static void shift(const uint8_t bytes[CHAINS])
{
    SHIFT_BIT(0); SHIFT_BIT(1); SHIFT_BIT(2); SHIFT_BIT(3);
    SHIFT_BIT(4); SHIFT_BIT(5); SHIFT_BIT(6); SHIFT_BIT(7);
}

static void shift_in(const uint8_t *pattern)
{
    /* What goes in first ends farthest from the controller. */
    for (uint16_t place = REGISTERS_PER_CHAIN; place--;) {
        uint8_t bytes[CHAINS];
        for (uint8_t chain = 0; chain < CHAINS; chain++) {
            uint16_t at = (uint16_t)(chain * REGISTERS_PER_CHAIN + place);
            bytes[chain] = at < IRSHW_PATTERN_BYTES ? pattern[at] : 0;
        }
        shift(bytes);
    }
}

void irshw_port_latch(const uint8_t *pattern)
{
    shift_in(pattern);
    PULSE(LATCH);
}

/* Playback. Timer 1 latches and triggers, while the main loop shifts the next pattern in. */

static volatile bool wants_pattern;

#if IRSHW_MEMORY

#define TICKS(us) ((us) * (F_CPU / 8000) / 1000)

static volatile bool is_shifted_in;
static volatile uint16_t dwells_to_wait, latched, first_pulse, second_pulse;

ISR(TIMER1_COMPA_vect)
{
    if (dwells_to_wait) {
        dwells_to_wait--;
    } else if (is_shifted_in) {
        PULSE(LATCH);
        is_shifted_in = false;
        wants_pattern = true;
        latched++;
    } else {
        TIMSK1 = 0;
    }
}

ISR(TIMER1_COMPB_vect)
{
    if (latched)
        PORTD |= TRIGGER;
    OCR1B = OCR1B == first_pulse ? second_pulse : first_pulse;
    _delay_us(1.5);
    PORTD &= (uint8_t)~TRIGGER;
}

void irshw_port_play(uint16_t wait, uint16_t dwell_us, uint16_t settle_us)
{
    /* The latch comes a little after the timer's turn, and the first pulse must allow for that. */
    OCR1B = first_pulse = (uint16_t)TICKS(settle_us + 4);
    second_pulse = first_pulse + (uint16_t)TICKS(dwell_us - settle_us) / 2;
    OCR1A = (uint16_t)TICKS(dwell_us) - 1;
    dwells_to_wait = wait;
    latched = 0;
    is_shifted_in = false;
    wants_pattern = true;
    TCCR1B = _BV(WGM12) | _BV(CS11);
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A) | _BV(OCF1B);
    if (TICKS(dwell_us) <= 0xFFFF) /* which only a clock above 17 MHz can exceed */
        TIMSK1 = _BV(OCIE1A) | _BV(OCIE1B);
}

uint16_t irshw_port_stop(void)
{
    TIMSK1 = TCCR1B = 0;
    wants_pattern = false;
    return latched;
}

static void prepare_pattern(void)
{
    const uint8_t *pattern = irshw_next();
    wants_pattern = false;
    if (pattern) {
        shift_in(pattern);
        is_shifted_in = true;
    }
}

#else
static void prepare_pattern(void) {}
#endif

static void sleep_until_needed(void)
{
    cli();
    if (queue_in == queue_out && !wants_pattern) {
        sei(); /* takes effect after the next instruction, so nothing slips in before the sleep */
        sleep_cpu();
    }
    sei();
}

int main(void)
{
    /* A bootloader may leave the watchdog running. */
    MCUSR = 0;
    wdt_disable();

    /* The registers power up holding noise: keep it off the elements. */
    PORTD = OUTPUTS_OFF;
    DDRD = CLOCK | LATCH | OUTPUTS_OFF | TRIGGER;
    DDRC = _BV(CHAINS) - 1;
    irshw_start();
    PORTD &= (uint8_t)~OUTPUTS_OFF;

    UCSR0A = USE_2X << U2X0;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = UBRR_VALUE;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);

    sleep_enable();
    for (;;) {
        sleep_until_needed();
        if (wants_pattern)
            prepare_pattern();
        if (queue_in != queue_out)
            irshw_receive(queue[queue_out++]);
    }
}
