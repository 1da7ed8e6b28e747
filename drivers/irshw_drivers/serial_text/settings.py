"""The rig-file keys that describe a lab's own firmware."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from irshw.limits import MAX_ELEMENTS
from irshw.settings import Seconds
from irshw_drivers.serial_line.link import SerialSettings

PLACEHOLDER = "{pattern}"


def _one_byte_each(text: str) -> str:
    if not all(ord(character) < 256 for character in text):
        raise ValueError(
            f'{text!r} has a character that is not one byte. Write the byte 0xAA as "\\u00AA"'
        )
    return text


Text = Annotated[str, Field(max_length=256), AfterValidator(_one_byte_each)]


def to_bytes(text: str) -> bytes:
    return text.encode("latin-1")


class SerialTextSettings(SerialSettings):
    rows: int = Field(ge=1, le=MAX_ELEMENTS, examples=[8])
    """Rows of elements that the command sets."""
    columns: int = Field(ge=1, le=MAX_ELEMENTS, examples=[8])
    """Columns of elements that the command sets."""
    bits: int = Field(1, ge=1, le=16)
    """Bits per element on the wire."""
    command: Text = PLACEHOLDER
    """What sets a pattern, with {pattern} in the place of the encoded elements."""
    encoding: Literal["hex", "digits", "bytes"] = "hex"
    """`hex` and `bytes` pack the elements' bits. `digits` gives each element a decimal number."""
    separator: Text = ""
    """What stands between the numbers of `digits`, or between the bytes of `hex`."""
    bit_order: Literal["msb-first", "lsb-first"] = "msb-first"
    """Whether packing fills each byte from its highest bit or from its lowest."""
    padding: Literal["end", "start"] = "end"
    """Where packing puts the zeros that fill up a whole number of bytes."""
    terminator: Text = "\n"
    """What ends a command. Empty if the board counts bytes."""
    reply: Text | None = Field(None, examples=["OK"])
    """The line that the board sends once it has latched. "OK" unless `delay` is given."""
    delay: Seconds | None = Field(None, le=60, examples=["20 ms"])
    """For a board with no reply: the longest time from the command's last byte to latching."""
    ignore: tuple[Text, ...] = Field((), max_length=64)
    """How the lines start that mean nothing, such as debug output. Any other line is a fault."""
    boot_time: Seconds = Field(2.0, le=60)
    """How long to wait after opening the port, which resets most Arduinos."""
    chunk: int | None = Field(None, ge=1, examples=[32])
    """Send at most this many bytes at a time, for a board whose receive buffer overflows."""
    chunk_delay: Seconds = Field(0.005, le=1)
    """The pause after each chunk has left."""

    @property
    def acknowledgement(self) -> bytes | None:
        return to_bytes(self.reply or "OK").strip() if self.delay is None else None

    @property
    def delimited(self) -> bool:
        """Whether the terminator marks a command's end. Raw bytes can imitate it."""
        return bool(self.terminator) and self.encoding != "bytes"

    @model_validator(mode="after")
    def _describes_a_command(self) -> Self:
        if self.rows * self.columns > MAX_ELEMENTS:
            raise ValueError(f"the board has over {MAX_ELEMENTS} elements. Check rows and columns")
        if self.command.count(PLACEHOLDER) != 1:
            raise ValueError(f'command needs {PLACEHOLDER} once. Write it like "SET {PLACEHOLDER}"')
        if self.encoding == "bytes" and self.separator:
            raise ValueError("raw bytes take no separator. Remove it")
        if self.encoding == "digits" and (self.bit_order, self.padding) != ("msb-first", "end"):
            raise ValueError("digits are not packed into bytes. Remove bit_order and padding")
        inside = (*self.command.split(PLACEHOLDER), self.separator, "0123456789ABCDEF")
        if self.delimited and any(self.terminator in text for text in inside):
            raise ValueError(
                f"the terminator {self.terminator!r} also occurs inside the command. "
                'Write all of it in command, and set terminator = ""'
            )
        if r"\n" in self.terminator or r"\r" in self.terminator:
            raise ValueError('the terminator holds a backslash. Use double quotes, as in "\\n"')
        return self

    @model_validator(mode="after")
    def _describes_a_reply(self) -> Self:
        if self.reply is not None and self.delay is not None:
            raise ValueError("reply and delay are both set. To wait after the reply, use settle")
        if self.reply is not None and len(to_bytes(self.reply).strip().splitlines()) != 1:
            raise ValueError("reply must be one line of text. For a board with none, set delay")
        return self
