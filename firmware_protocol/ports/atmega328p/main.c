/* An ATmega328P (Arduino Uno or Nano) that drives 74HC595 chains. See docs/how-to/firmware.md. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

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

static uint8_t next_byte(void)
{
    cli();
    while (queue_in == queue_out) {
        sei(); /* takes effect after the next instruction, so no byte slips in before the sleep */
        sleep_cpu();
        cli();
    }
    sei();
    return queue[queue_out++];
}

void irshw_port_send(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

static void pulse(uint8_t pin)
{
    PORTD |= pin;
    PORTD &= (uint8_t)~pin;
}

/* One byte into each chain, lowest bit first, so that the top bit ends on QA. */
static void shift(uint8_t bytes[CHAINS])
{
    for (uint8_t bit = 0; bit < 8; bit++) {
        uint8_t data = 0;
        for (uint8_t chain = CHAINS; chain--;) {
            data = (uint8_t)(data << 1 | (bytes[chain] & 1));
            bytes[chain] >>= 1;
        }
        PORTC = data;
        pulse(CLOCK);
    }
}

void irshw_port_latch(const uint8_t *pattern)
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
    pulse(LATCH);
}

int main(void)
{
    /* A bootloader may leave the watchdog running. */
    MCUSR = 0;
    wdt_disable();

    /* The registers power up holding noise: keep it off the elements. */
    PORTD = OUTPUTS_OFF;
    DDRD = CLOCK | LATCH | OUTPUTS_OFF;
    DDRC = _BV(CHAINS) - 1;
    irshw_start();
    PORTD &= (uint8_t)~OUTPUTS_OFF;

    UCSR0A = USE_2X << U2X0;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = UBRR_VALUE;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);

    sleep_enable();
    for (;;)
        irshw_receive(next_byte());
}
