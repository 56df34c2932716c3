"""Text in the shapes that instruments and programs export."""

import numpy as np
import pytest

from harmonicd import HarmonicdError
from harmonicd.drivers.recordings.recording import list_channels

RATE = 5000
TIMES = np.arange(400) / RATE - 0.04
LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nMulti_Headings\tNo\n"
    "Date\t2023/05/06\nTime\t07:00:00\n***End_of_Header***\t\n\t\n"
)


def lvm_segment(time="07:08:09.5", x0="0.0E+0", step="0.000200"):
    return (
        "Channels\t2\t\t\nSamples\t100\t100\t\nDate\t2023/05/06\t2023/05/06\t\n"
        f"Time\t{time}\t{time}\t\nY_Unit_Label\tVolts\tAmps\t\nX_Dimension\tTime\tTime\t\n"
        f"X0\t{x0}\t{x0}\t\nDelta_X\t{step}\t{step}\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tUntitled\tUntitled 1\tComment\n"
    )


def rows(pattern, signal, times=TIMES):
    return "".join(
        pattern.format(n=n, t=t, ms=t * 1e3, us=t * 1e6, u=u, i=i, kv=u / 1e3, ma=i * 1e3) + "\n"
        for n, (t, u, i) in enumerate(zip(times, *signal, strict=True))
    )


PLAIN = "{t:.6e},{u},{i}"
YOKOGAWA = (
    '"Header Size",15\n"Model Name","DLM3000"\n"Comment",""\n"BlockNumber",1,1\n'
    '"TraceName","CH1    ","CH2    "\n"BlockSize",400,400\n"VUnit","V   ","A   "\n'
    '"SampleRate",5000.0,5000.0\n"HResolution",2.000000E-04,2.000000E-04\n'
    '"HOffset",-4.0E-02,-4.0E-02\n"HUnit","s","s"\n"DisplayPointNo.",1,1\n'
    '"Date","2021/03/04","2021/03/04"\n"Time","10:00:00.25","10:00:00.25"\n\n'
)
SHAPES = {
    "Tektronix MDO": (
        "Model,MDO3024\nFirmware Version,1.30\n\nWaveform Type,ANALOG,\nHorizontal Units,s,\n"
        "Sample Interval,0.0002,\nRecord Length,400,\nGating,0.0% to 100.0%,\n"
        "Probe Attenuation,10,1\nVertical Units,V,A\nVertical Scale,100,2\n,,\nLabel,,\n"
        "TIME,CH1,CH2\n",
        PLAIN,
    ),
    "Tektronix MSO": (
        "Model,MSO54\nChannel,CH1,,Channel,CH2\nWaveform Type,ANALOG,,Waveform Type,ANALOG\n"
        "Sample Interval,2.0e-04,,Sample Interval,2.0e-04\nVertical Units,V,,Vertical Units,A\n"
        ",\nTIME,CH1,CH2\n",
        PLAIN,
    ),
    "Tektronix through a spreadsheet": (
        "Model,MSO44,\nSample Interval,2.00E-04,\nVertical Units,V,A\nTIME,CH1,CH2\n",
        "{t:.1E},{u},{i}",
    ),
    "Rigol index": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Amp,-4e-02,2.0e-04\n",
        "{n},{u},{i},",
    ),
    "Rigol seconds": ("X,CH1,CH2,\nSecond,Volt,Ampere,\n", PLAIN + ","),
    "Rigol DHO": ("Time(s),CH1V,CH2A\n", PLAIN),
    "Rigol MSO": ("CH1(V),CH2(A),t0 = -0.04s, tInc = 0.0002s,\n", "{u},{i},,"),
    "Siglent": (
        "Record Length,Analog:400\nSample Interval,CH1:0.0002 CH2:0.0002\n"
        "Vertical Units,CH1:V CH2:A\nVertical Scale,CH1:100.0 CH2:2.0\nHorizontal Units,us\n"
        "Model Number,SDS1104X-E\nSource,CH1,CH2\nSecond,Value,Value\n",
        PLAIN,
    ),
    "Keysight": ("x-axis,1,2\nsecond,Volt,Ampere\n", "{t:+.6E},{u:+},{i:+}"),
    "Keysight Infiniium": (
        "Revision:,0,0\nType:,raw,raw\nPoints:,400,400\nXInc:,2.0E-04,2.0E-04\n"
        "XUnits:,second,second\nYUnits:,Volt,Ampere\nDate:,4 MAR 2021,4 MAR 2021\nData:,\n",
        "{t:.6e}, {u}, {i}",
    ),
    "PicoScope": (
        "Time\tChannel A\tChannel B\n(ms)\t(kV)\t(mA)\n\n",
        "{ms:.5f}\t{kv:.7f}\t{ma:.1f}",
    ),
    "Yokogawa without time": (YOKOGAWA, ",{u},{i}"),
    "Yokogawa with time": (YOKOGAWA, PLAIN + ","),
    "Rohde & Schwarz": ("in s,C1 in V,C2 in A\n", PLAIN),
    "WaveForms": (
        "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 5000Hz\n#Samples: 400\n\n"
        "Time (s),Channel 1 (V),Channel 2 (A)\n",
        PLAIN,
    ),
    "LabVIEW": (LVM + lvm_segment(), "\t{u}\t{i}"),
    "LabVIEW with X": (LVM + lvm_segment(), "{t:.6f}\t{u}\t{i}"),
    "savetxt": ("# t u i\n", "{t:.18e} {u:.18e} {i:.18e}"),
    "aligned": ("  Time [µs]    U [V]     I [mA]\n", "{us:12.1f}{u:12.4f}{ma:12.1f}"),
    "data frame": (",time_ms,voltage_kV,current_A\n", "{n},{ms:.1f},{kv:.7f},{i}"),
    "rate in a comment": ("# Sample rate: 5 kS/s\nVoltage,Current\n", "{u},{i}"),
    "rate with its unit apart": ("Sampling frequency (kHz);5\nU;I\n", "{u};{i}"),
    "labels among the numbers": ("id,state,Zeit / ms,Spannung,Strom\n", "{n},ok,{ms:.1f},{u},{i}"),
    "time last": ("I (A),U (V),t (s)\n", "{i},{u},{t:.4f}"),
    "simulator": ("time\tV(out)\tI(R1)\n", "{t:.6e}\t{u}\t{i}"),
    "units alone": ("s,V,A\n", PLAIN),
    "Tektronix with envelopes": (
        "Sample Interval,0.0002,\nVertical Units,V,A\nLabel,,\n"
        "TIME,CH1,CH1 Peak Detect,CH2,CH2 Peak Detect\n",
        "{t:.5e},{u},{kv},{i},{ma}",
    ),
    "Siglent with a current probe": (
        "Vertical Units,CH1:V,CH2:A\nSource,CH1,CH2\nSecond,Volt,Volt\n",
        PLAIN,
    ),
    "Yokogawa ending in its time unit": (YOKOGAWA.partition('"DisplayP')[0], " ,{u},{i},"),
    "sigrok": ("; Channels (2/2): CH1, CH2\n; Samplerate: 5 kHz\nV,A\n", "{u},{i}"),
    "LabVIEW graph": (
        "Time - Voltage\tAmplitude - Voltage\tTime - Current\tAmplitude - Current\n",
        "{ms:.1f}m\t{kv:.7f}k\t{ms:.1f}m\t{ma:.1f}m",
    ),
    "units in the cells": ("Time,CH1,CH2\n", "{ms:.1f} ms,{u}V,{ma:.1f} mA"),
    "units above the names": ("ms,kV,mA\nTime,U,I\n", "{ms:.1f},{kv:.7f},{ma:.1f}"),
    "remarks below the units": ("Time,U,I\nms,kV,mA\n,grid,load\n", "{ms:.1f},{kv:.7f},{ma:.1f}"),
    "labelled rows": ("Name,U,I\nUnit,kV,mA\n", "{t:.4f},{kv:.7f},{ma:.1f}"),
    "data frame with its old index": (",time,U,I\n", "{n}0," + PLAIN),
    "row numbers without a heading": ('"t" "u" "i"\n', '"{n}" {t:.4f} {u} {i}'),
    "Hioki": (
        '"File name","A.CSV","V1.00"\n"CH","CH1","CH2","LA1",\n"Range","500V","10A","-",\n'
        '"Offset"," 0.0E+00"," 0.0E+00","-",\n"Time","CH1[V]","CH2[A]","LA1",\n',
        PLAIN + ",1,",
    ),
    "Hioki with labels before its headings": (
        '"INTERVAL", 2.000E-04\n"HORZ_UNITS", "S"\n'
        '"VERT_UNITS", "S", "kV ", "mA ", "Bit", "Bit", "Bit"\n'
        '"SIGNAL", "TIME", "ACH 1", "ACH 2", "LCHA1", "LCHA2", "LCHA3"\n"DATA"\n',
        "{t:+.4E}, {kv:+.7f}, {ma:+.1f}, 1,0,1",
    ),
    "a heading more than the rows have": ("No,Time,U,I,Comment\n", "{n}," + PLAIN),
    "Graphtec": (
        "Sampling interval,200us\nData\nNumber,Date&Time,us,CH1,CH2,Alarm1\nNO.,Time,us,V,A,A12\n",
        "{n},2024/03/14 10:00:00,{us:.0f},{u:+},{i:+},LL",
    ),
    "Dewesoft with events": (
        "Data info\nSample rate: 5000\n\nEvents\nEvent Type\tEvent\tTime\tComment\n"
        + "".join(f"3\ttrigger\t0.0{n}\t\n" for n in range(6))
        + "\nData1\nTime (s)\tAI 1 (kV)\tAI 2 (A)\n",
        "{t:.4f}\t{kv:.7f}\t{i}",
    ),
    "LabVIEW without the first unit": (
        LVM + lvm_segment().replace("Volts\tAmps", "\tmA").replace("Untitled\t", "Voltage\t"),
        "\t{u}\t{ma:.1f}",
    ),
    "short names": ("t,V,I\n", PLAIN),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_export_needs_no_flags(shape, read, save, mains):
    header, pattern = SHAPES[shape]
    found = read(save("scope.csv", header + rows(pattern, mains(TIMES))))
    assert found.names == ["U1", "I1"]
    assert found.rate == pytest.approx(RATE, rel=1e-9)
    assert found.gaps == []
    np.testing.assert_allclose(found.samples, mains(TIMES), atol=1e-9)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [("", PLAIN), ("0,1,2\n", PLAIN), ("Acquired by rig 7\n\n", "{t:.4f} {u} {i}")],
)
def test_without_names_the_rising_first_column_is_the_time(header, pattern, read, save, mains):
    path = save("bare.txt", header + rows(pattern, mains(TIMES)))
    with pytest.raises(HarmonicdError, match=r"(?s)voltage= and current=.* 1  .* 2  "):
        read(path)
    found = read(path, voltage=[1], current=[2])
    assert found.rate == RATE
    assert "seconds_assumed" in found.codes
    np.testing.assert_array_equal(found.samples, mains(TIMES))


def tektronix_file(source, unit, values, times=TIMES):
    settings = [
        f"Record Length,{len(values):e}", "Sample Interval,2.000000e-04", "Trigger Point,200",
        ",", f"Source,{source}", f"Vertical Units,{unit}", "Horizontal Units,s", "Probe Atten,10",
    ]  # fmt: skip
    settings += [","] * len(values)
    lines = zip(settings, times, values, strict=False)
    return "".join(f"{setting},,{t:16.12f},{value:10.5f},\r\n" for setting, t, value in lines)


def test_one_file_a_channel_with_settings_beside_the_data(read, save, mains):
    voltage, current = mains(TIMES)
    first = save("F0001CH2.CSV", tektronix_file("CH2", "A", current))
    second = save("F0001CH1.CSV", tektronix_file("CH1", "V", voltage))
    found = read(first, second)
    assert (found.names, found.rate) == (["U1", "I1"], RATE)
    np.testing.assert_array_equal(found.samples, [voltage, current])
    assert list_channels([first, second]).split() == [
        *("1", "F0001CH2.CSV:CH2", "A"),
        *("2", "F0001CH1.CSV:CH1", "V"),
    ]
    assert read(first).names == ["I1"]


def test_channels_side_by_side_each_with_its_settings_and_times(read, save, mains):
    voltage, current = mains(TIMES)
    halves = tektronix_file("CH1", "V", voltage), tektronix_file("CH2", "A", current)
    lines = map(",".join, zip(*map(str.splitlines, halves), strict=True))
    found = read(save("all.csv", "\n".join(lines)))
    assert (found.names, found.rate) == (["U1", "I1"], RATE)
    np.testing.assert_array_equal(found.samples, [voltage, current])


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("XInc:,2.0E-04\nYUnits:,Volt\nData:,\n", "{u}"),
        ("Sample Rate: 5000 Hz. Values on a linear scale.\n", "{u}"),
        ("#timebase=20000000(ns)\n,#voltbase=100000000(uV)\n", "{t:.4E},{u}"),
    ],
)
def test_settings_above_a_lone_channel(header, pattern, read, save, mains):
    found = read(save("one.csv", header + rows(pattern, mains(TIMES))))
    assert (found.names, found.rate) == (["U1"], RATE)
    np.testing.assert_array_equal(found.samples, mains(TIMES)[:1])


@pytest.mark.parametrize(
    ("header", "pattern", "listed"),
    [
        (
            "Vertical Offset,CH1:0.00000\nHorizontal Scale,0.01\nSecond,Volt\n",
            "{t},{u}",
            "Volt Volt",
        ),
        ("Unit:mV\n,CH1\nFrequency,50.1 Hz\nPK-PK,650.000 V\n\n", "{n},{u}", "CH1 mV"),
        ("Source,CH2,\nVertical Units,A,\nMode,Detail,\nWaveform Data,\n", "{t},{i},", "CH2 A"),
    ],
)
def test_the_last_setting_is_no_heading(header, pattern, listed, save, mains):
    path = save("one.csv", header + rows(pattern, mains(TIMES)))
    assert list_channels([path]).split() == ["1", *listed.split()]


def test_the_records_of_a_scopes_history_are_not_joined(read, save, mains):
    header = YOKOGAWA.replace('"BlockNumber",1,1', '"BlockNumber",3,3')
    found = read(save("history.csv", header + (rows(",{u},{i}", mains(TIMES)) + "\n") * 3))
    assert found.gaps == [(400, 1), (800, 1)]
    np.testing.assert_array_equal(found.samples, np.tile(mains(TIMES), 3))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [("#CHANNEL:CH{}\n#SIZE=400\n\n", "{u}"), ("Source,CH{}\nSecond,Volt\n", "{t:.4f},{u}")],
)
def test_a_channel_below_another_does_not_prolong_it(header, pattern, read, save, mains):
    first, second = (header.format(n) + rows(pattern, mains(TIMES)) for n in (1, 2))
    assert read(save("twice.txt", first + first), rate_hz=RATE).names == ["U1"]
    with pytest.raises(HarmonicdError, match=r"CH2 follow those of CH1; save one file"):
        read(save("stacked.txt", first + second), rate_hz=RATE)


def test_a_scopes_raw_memory_is_not_said_to_be_in_volts(read, save, mains):
    header = "Vertical Units,V,\nVertical Scale,1e2,\nSampling Period,2e-4,\nWaveform Data,\n"
    found = read(save("raw.csv", header + rows("{u},", mains(TIMES).astype(int))))
    assert "in counts, taken as V" in found.notes and "give --voltage-scale" in found.notes


def test_times_without_values_at_either_end_are_left_out(read, save, mains):
    lines = rows(PLAIN, mains(TIMES)).splitlines()
    for row in 0, 1, -1:
        lines[row] = lines[row].partition(",")[0] + ",,"
    found = read(save("scope.csv", "\n".join(["x-axis,1,2", "second,Volt,Ampere", *lines])))
    assert found.blocks[0].first_index == 2
    np.testing.assert_array_equal(found.samples, mains(TIMES)[:, 2:-1])


def test_a_spreadsheets_days(read, save, mains):
    days = 45356.4 + TIMES / 86400
    found = read(save("sheet.csv", "Time,U,I\n" + rows("{t:.10f},{u},{i}", mains(TIMES), days)))
    assert (found.rate, found.gaps) == (RATE, [])


def test_tables_of_another_shape_are_refused(read, save, mains):
    turns = "time,channel,value\n" + rows("{t:.4f},U,{u}\n{t:.4f},I,{i}", mains(TIMES))
    across = "\n".join(",".join(map(str, row)) for row in (TIMES, *mains(TIMES)))
    for text in turns, across:
        with pytest.raises(HarmonicdError, match="one column per channel and one row per sample"):
            read(save("shape.csv", text))


def test_lecroy_files_are_chosen_by_their_names(read, save, mains):
    header = (
        "LECROYWR8254,1234,Waveform\nSegments,1,SegmentSize,400\n"
        "Segment,TrigTime,TimeSinceSegment1\n#1,04-Mar-2021 10:00:00,0    \nTime,Ampl\n"
    )
    paths = [
        save(f"{name}.txt", header + rows(f"{{t:.6e}},{{{key}}}", mains(TIMES)))
        for name, key in (("C1Trace", "u"), ("C2Trace", "i"))
    ]
    found = read(*paths, voltage=["C1Trace"], current=["c2trace.txt"])
    np.testing.assert_array_equal(found.samples, mains(TIMES))
    with pytest.raises(HarmonicdError, match="2 channels are called 'Ampl'"):
        read(*paths, voltage=["Ampl"])


def test_a_scopes_numbered_inputs_do_not_shadow_the_lists_numbers(read, save, mains):
    path = save("scope.csv", "x-axis,2,4\nsecond,Volt,Volt\n" + rows(PLAIN, mains(TIMES)))
    assert list_channels([path]).split() == ["1", "CH2", "Volt", "2", "CH4", "Volt"]
    np.testing.assert_array_equal(read(path, voltage=["CH2"]).samples[0], mains(TIMES)[0])


@pytest.mark.parametrize("pattern", ["\t{u}\t{i}", "{t:.6f}\t{u}\t{i}"])
@pytest.mark.parametrize("clock", ["absolute", "relative"])
def test_labview_segments_join_or_leave_a_gap(pattern, clock, read, save, mains):
    text, signal = LVM, mains(TIMES)
    for part, start_s in enumerate([0, 0.02, 0.04, 0.16]):
        times = np.arange(100) / RATE
        if clock == "absolute":
            text += lvm_segment(time=f"07:08:{9.5 + start_s:.9f}")
        else:
            text, times = text + lvm_segment(x0=f"{start_s:E}"), times + start_s
        text += rows(pattern, signal[:, 100 * part : 100 * part + 100], times) + "\t\n"
    found = read(save("rig.lvm", text.replace(".", ",")))
    assert (found.rate, found.gaps) == (RATE, [(300, 500)])
    assert found.info.start_time_ns == np.datetime64("2023-05-06T07:08:09.5", "ns").astype(int)
    np.testing.assert_array_equal(found.samples, signal)


@pytest.mark.parametrize(
    ("step", "rate"), [("0.000977", 1024), ("0.000167", 6000), ("3.906250E-5", 25600)]
)
def test_a_rounded_interval_gives_the_clocks_rate(step, rate, read, save, mains):
    found = read(save("a.lvm", LVM + lvm_segment(step=step) + rows("\t{u}\t{i}", mains(TIMES))))
    assert found.rate == rate
    assert ("rate_rounded" in found.codes) == (rate != 25600)


def test_the_times_win_over_an_acquisition_rate_in_the_header(read, save, mains):
    found = read(save("a.csv", "Sample Rate,1GSa/s\nt,U,I\n" + rows(PLAIN, mains(TIMES))))
    assert found.rate == RATE
    assert "1e+09 S/s" in found.notes


def test_a_spectrum_is_not_taken_for_a_waveform(read, save):
    text = "Frequency (Hz),Level (V)\n" + "".join(f"{5 * n},0.{n}\n" for n in range(99))
    with pytest.raises(HarmonicdError, match="spectrum"):
        read(save("fft.csv", text))
