"""Commands that set a bench up."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import irshw
from irshw.cli import options
from irshw.cli.output import command
from irshw.errors import InputError


def init(
    surface: Annotated[
        str,
        Option(help="The surface's driver: opensource-ris, irshw, serial-text, sim or your own."),
    ] = "opensource-ris",
    receiver: Annotated[
        str,
        Option(
            help="The receiver's driver: pluto, vna, spectrum-analyzer, power-sensor, soapy, "
            "text-meter, sim or your own."
        ),
    ] = "pluto",
    source: Annotated[
        str | None,
        Option(
            help="The transmitter's driver, if irshw runs it: signal-generator, pluto or soapy."
        ),
    ] = None,
    positioner: Annotated[
        str | None, Option(help="The turntable's driver, if there is one: grbl, manual or sim.")
    ] = None,
    frequency: Annotated[str, Option(help="The carrier frequency.")] = "5.53 GHz",
    out: Annotated[Path, Option(metavar="FILE", help="The rig file to write.")] = Path("rig.toml"),
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Write a commented rig file, and list the serial ports."""
    with command(as_json, verbose) as output:
        from irshw.config.registry import local_ports
        from irshw.config.rigfile import load_rig
        from irshw.config.template import rig_template
        from irshw.files.writing import replacing
        from irshw.report.next_steps import rig_option

        if out.exists():
            raise InputError(
                f"{out} exists already", "Remove it, or choose another name with --out."
            )
        ports = local_ports()
        likely = [port.device for port in ports if port.driver == surface]
        roles = {
            "surface": surface,
            "receiver": receiver,
            "source": source,
            "positioner": positioner,
        }
        drivers = {role: name for role, name in roles.items() if name}
        text = rig_template(frequency, drivers, likely[0] if len(likely) == 1 else None)
        with replacing(out) as draft:
            draft.write_text(text, encoding="utf-8")
        output.say(
            "Serial ports:" if ports else "No serial port was found. Is the board plugged in?"
        )
        output.rows(
            [port.device, port.description, f"<- likely {port.driver}" if port.driver else ""]
            for port in ports
        )
        option = rig_option(out)
        output.say(f"Wrote {out}. Edit any line marked EDIT, then run: irshw doctor{option}")
        if surface != "sim" and positioner != "manual":
            output.say(f"To try it without hardware: irshw emulate{option}")
        try:
            load_rig(out)
        except InputError as error:
            output.warn(f"The file needs an edit before it can be used. {error}")
        listed = [{"device": port.device, "driver": port.driver} for port in ports]
        output.answer({"rig": str(out), "ports": listed})


def emulate(
    rig: Annotated[
        str | None,
        Option(
            "--rig",
            metavar="RIG",
            help="The rig whose devices are emulated. By default yours, or else `pluto`.",
        ),
    ] = None,
    out: Annotated[
        Path, Option(metavar="FILE", help="The rig file to write, which reaches the emulators.")
    ] = Path("emulated.toml"),
    paced: Annotated[bool, Option("--paced", help="Take as long as the devices would.")] = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Serve emulators of a rig's devices, until Ctrl-C."""
    with command(as_json, verbose) as output:
        import time
        from contextlib import suppress

        from irshw.acquisition.interrupts import terminate_gently
        from irshw.config.rigfile import load_rig, named_rig
        from irshw.errors import quote
        from irshw.report.next_steps import argument

        rig_file = named_rig(rig)
        if rig is None and rig_file.simulated:
            rig_file = load_rig("pluto")
        with (
            suppress(KeyboardInterrupt),
            terminate_gently(),
            irshw.emulate(rig_file, out, paced=paced),
        ):
            output.title(f"Emulating {rig or rig_file.name} until Ctrl-C", simulated=True)
            output.rows(
                [named.role, named.driver, named.device.address or ""]
                for named in load_rig(out).devices
            )
            output.say(f"In another terminal, add --rig {argument(out)} to any command, or run:")
            if sys.platform == "win32":
                output.say(f'  $env:IRSHW_RIG = "{out.absolute()}"')
            else:
                output.say(f"  export IRSHW_RIG={quote(out.absolute())}")
            output.answer({"rig": str(out), "simulated": True})
            while True:
                time.sleep(60)


def doctor(
    rig: options.Rig = None,
    budget: Annotated[
        int | None, Option(min=1, help="Judge the signal for a calibration of this many readings.")
    ] = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Check that the rig can calibrate, and say what to fix."""
    with command(as_json, verbose) as output:
        from irshw.config.rigfile import named_rig
        from irshw.doctor import Diagnosis, examine, software

        rig_file, findings = named_rig(rig), []
        output.title(f"{rig_file.name} at {rig_file.frequency / 1e9:.10g} GHz", rig_file.simulated)
        output.paragraph("", software())
        for finding in examine(rig_file, budget):
            findings.append(finding)
            for label, text in finding.lines():
                output.paragraph(label, text)
        diagnosis = Diagnosis(tuple(findings), software(), rig_file.simulated)
        output.say(diagnosis.conclusion)
        output.answer(diagnosis.as_json())
        if not diagnosis.ready:
            raise typer.Exit(1)
