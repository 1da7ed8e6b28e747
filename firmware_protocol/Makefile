# Builds the ATmega328P firmware, for example: make ROWS=8 COLUMNS=8 BITS=1
# Only the command line overrides these, because shells export a COLUMNS of their own.
ROWS = 16
COLUMNS = 16
BITS = 2
CHAINS = 1
SETTLE_US = 0
IDENTITY = irshw-atmega328p
BAUD = 115200
F_CPU = 16000000
BUILD = build

MAX_FLASH = 8192
MAX_RAM = 1536
# Playback gets the RAM that is left, if that holds four patterns and their runs.
SPARE = (960 - 2 * IRSHW_PATTERN_BYTES)
MEMORY = ($(SPARE) > 4 * IRSHW_PATTERN_BYTES + 160 ? $(SPARE) : 0)

IMAGE = $(BUILD)/irshw-atmega328p
SOURCES = core/irshw.c ports/atmega328p/main.c
FLAGS = -mmcu=atmega328p -std=c99 -Os -Wall -Wextra -Werror -Icore \
	-DF_CPU=$(F_CPU)UL -DBAUD=$(BAUD)UL -DCHAINS=$(CHAINS) -DIRSHW_CAPACITY=255 \
	-DIRSHW_ROWS=$(ROWS) -DIRSHW_COLUMNS=$(COLUMNS) -DIRSHW_BITS=$(BITS) \
	-DIRSHW_SETTLE_US=$(SETTLE_US) -DIRSHW_IDENTITY='"$(IDENTITY)"' -DIRSHW_MEMORY='$(MEMORY)'

# Always rebuilt, so that an image of another board is never left to be flashed.
.PHONY: firmware
firmware:
	@mkdir -p "$(BUILD)" && rm -f "$(IMAGE).elf" "$(IMAGE).hex"
	avr-gcc $(FLAGS) $(SOURCES) -o "$(IMAGE).elf"
	@avr-size "$(IMAGE).elf" | awk 'NR == 2 { flash = $$1 + $$2; ram = $$2 + $$3 } END { \
		print "flash: " flash " of $(MAX_FLASH) bytes, static RAM: " ram " of $(MAX_RAM) bytes"; \
		if (NR == 2 && flash <= $(MAX_FLASH) && ram <= $(MAX_RAM)) exit 0; \
		print "The firmware is too large. Split the surface over several boards."; exit 1 }'
	avr-objcopy -O ihex -j .text -j .data "$(IMAGE).elf" "$(IMAGE).hex"
