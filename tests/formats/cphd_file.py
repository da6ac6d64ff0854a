"""Writing simulated pulses as CPHD."""

import itertools
from dataclasses import dataclass
from datetime import UTC, datetime

import lxml.etree
import numpy as np
import pymap3d
import sarkit.cphd

from streamgmti.config import SPEED_OF_LIGHT_MPS as C
from streamgmti.model.geodesy import TrackFrame

PARAMETERS = [
    "TxTime",
    "TxPos",
    "TxVel",
    "RcvTime",
    "RcvPos",
    "RcvVel",
    "SRPPos",
    "aFDOP",
    "aFRR1",
    "aFRR2",
    "FX1",
    "FX2",
    "TOA1",
    "TOA2",
    "TDTropoSRP",
    "SC0",
    "SCSS",
]
ANTENNA_PARAMETERS = {"ACX": ("f8", (3,)), "ACY": ("f8", (3,)), "EB": ("f8", (2,))}


@dataclass(frozen=True)
class Antenna:
    """Yawed forward as a whole, with its boresight `depression_deg` down, and steered by a polynomial in time.

    Its pattern is given at `frequency_ratio` times the carrier. Without a width, the gains are a placeholder of zeros.
    """

    yaw_deg: float = 0.0
    steering: tuple[float, ...] = (0.0,)
    width_deg: float | None = None
    depression_deg: float = 35.0
    frequency_ratio: float = 1.0
    per_vector: bool = False


def earth_fixed(frame, along_m, cross_m, height_m):
    knots = np.linspace(-100, 1000, 7)
    points = [pymap3d.geodetic2ecef(*frame.to_geodetic(each, cross_m), height_m) for each in knots]
    fitted = np.polynomial.polynomial.polyfit(knots, points, 2)
    return (
        np.polynomial.polynomial.polyval(along_m, each).T for each in (fitted, np.polynomial.polynomial.polyder(fitted))
    )


def on_swath(described, along_m, height_m=0.0, side=1):
    """Earth-fixed points at mid swath, or with a `side` of −1 opposite to it."""
    cross_m = side * np.sqrt(described.mid_range_m**2 - described.platform.height_m**2)
    return next(earth_fixed(TrackFrame.of(described.config), along_m, cross_m, height_m))


def write_cphd(
    path,
    described,
    pulses,
    sign=-1,
    domain="FX",
    *,
    reference=None,
    troposphere_s=0.0,
    kept=None,
    antenna=None,
    mode="STRIPMAP",
    dwell_s=None,
    spoil=None,
):
    """`reference` is the Earth-fixed scene reference point, for all pulses or for each. By default it flies abeam.

    `kept` has the indices of the pulses that each channel holds. `spoil` may change the lists of the channels'
    parameters and signals just before they are written, and adds the parameter SIGNAL.
    """
    radar, (count, channels, bins) = described.radar, pulses.shape
    times, size = np.arange(count) / radar.prf_hz, bins * 3 // 2
    step_hz = C / (2 * size * radar.range_spacing_m)
    band_hz, offsets = size * step_hz / 1.2, step_hz * (np.arange(size) - size // 2)
    frame, speed_mps, height_m = (
        TrackFrame.of(described.config),
        described.platform.speed_mps,
        described.platform.height_m,
    )
    reference = on_swath(described, speed_mps * times) if reference is None else reference
    fields = [(name, "f8", (3,)) if name[-3:] in ("Pos", "Vel") else (name, "f8") for name in PARAMETERS]
    fields += [("SIGNAL", "i8")] * bool(spoil)
    if antenna and antenna.per_vector:
        fields += [(end + name, *kind) for end in ("Tx", "Rcv") for name, kind in ANTENNA_PARAMETERS.items()]
    vectors, signals = np.zeros((channels, count), fields), []
    for channel, pvp in enumerate(vectors):
        pvp["TxPos"], slope = earth_fixed(frame, speed_mps * times, 0, height_m)
        pvp["RcvPos"], _ = earth_fixed(frame, speed_mps * times + 2 * radar.phase_centers_m[channel], 0, height_m)
        pvp["TxVel"] = pvp["RcvVel"] = speed_mps * slope
        sights = [pvp[end] - reference for end in ("TxPos", "RcvPos")]
        range_m = sum(np.linalg.norm(each, axis=1) for each in sights) / 2
        pvp["TxTime"], pvp["RcvTime"], pvp["SRPPos"] = times, times + 2 * range_m / C, reference
        pvp["aFDOP"] = -sum(np.sum(each * pvp["TxVel"], axis=1) / np.linalg.norm(each, axis=1) for each in sights) / C
        pvp["FX1"], pvp["FX2"] = radar.carrier_hz - band_hz / 2, radar.carrier_hz + band_hz / 2
        # The troposphere delays the echoes by as much as it usually does that of the reference point.
        pvp["TDTropoSRP"] = troposphere_s
        range_m += C / 2 * (troposphere_s - np.median(troposphere_s))
        pvp["TOA1"] = 2 * (radar.near_range_m - range_m) / C
        pvp["TOA2"] = pvp["TOA1"] + 2 * (bins - 1) * radar.range_spacing_m / C
        spectra = np.fft.fftshift(np.fft.fft(pulses[:, channel], size), axes=1)
        spectra = spectra / (0.54 + 0.46 * np.cos(2 * np.pi * offsets / band_hz)) * (np.abs(offsets) <= band_hz / 2 + 1)
        spectra *= np.exp(
            4j * np.pi / C * (np.outer(range_m, radar.carrier_hz + offsets) - offsets * radar.near_range_m)
        )
        pvp["SC0"], pvp["SCSS"] = radar.carrier_hz + offsets[0], step_hz
        if domain == "TOA":
            pvp["SC0"], pvp["SCSS"] = -0.5 / step_hz, 1 / (size * step_hz)
            spectra = np.fft.ifft(np.fft.ifftshift(spectra * np.exp(2j * np.pi * offsets * pvp["SC0"][0]), axes=1))
        signals.append((spectra if sign < 0 else spectra.conj()).astype(np.complex64))
    kept = kept or [slice(None)] * channels
    vectors, signals = ([each[own].copy() for each, own in zip(both, kept, strict=True)] for both in (vectors, signals))
    root = describe(described, vectors, size, sign, domain, mode, dwell_s or described.dwell_s)
    if antenna:
        add_antenna(root, described, vectors, antenna)
    if spoil:
        for pvp in vectors:
            pvp["SIGNAL"] = 1
        spoil(vectors, signals)
    metadata = sarkit.cphd.Metadata(xmltree=root.elem.getroottree())
    with open(path, "wb") as file, sarkit.cphd.Writer(file, metadata) as writer:
        for channel, signal in enumerate(signals):
            writer.write_signal(f"rx{channel}", signal)
            writer.write_pvp(f"rx{channel}", vectors[channel])
    return path


def add_antenna(root, described, vectors, antenna):
    """Its X axis lies along its length, and its Z axis is the mechanical boresight."""
    first = vectors[0][0]
    forward = first["TxVel"] / np.linalg.norm(first["TxVel"])
    up = np.array(pymap3d.enu2uvw(0, 0, 1, *pymap3d.ecef2geodetic(*first["TxPos"])[:2]))
    aside = np.cross(forward, up) * (1 if described.radar.look_side == "right" else -1)
    yaw, depression = np.radians([antenna.yaw_deg, antenna.depression_deg])
    x_axis = np.cos(yaw) * forward - np.sin(yaw) * aside
    z_axis = np.cos(depression) * (np.cos(yaw) * aside + np.sin(yaw) * forward) - np.sin(depression) * up
    y_axis, steering = np.cross(z_axis, x_axis), np.array(antenna.steering) / antenna.frequency_ratio
    if antenna.per_vector:
        for pvp, end in itertools.product(vectors, ("Tx", "Rcv")):
            pvp[f"{end}ACX"], pvp[f"{end}ACY"] = x_axis, y_axis
            pvp[f"{end}EB"][:, 0] = np.polynomial.polynomial.polyval(pvp["TxTime"], steering)
        # The polynomials are then only a rough account.
        x_axis, y_axis, steering = forward, np.cross(aside, forward), np.zeros(1)
    gains_db, flat = np.zeros((3, 3)), dict(GainPoly=np.zeros((1, 1)), PhasePoly=np.zeros((1, 1)))
    if antenna.width_deg:
        half_width = np.radians(antenna.width_deg) / 2 / antenna.frequency_ratio
        gains_db[2, 0], gains_db[0, 2] = 10 * np.log10(0.5) / np.array([half_width, 0.3]) ** 2
    pattern = dict(
        Identifier="pattern",
        FreqZero=described.radar.carrier_hz * antenna.frequency_ratio,
        EBFreqShift=True,
        MLFreqDilation=True,
        EB=dict(DCXPoly=steering, DCYPoly=np.zeros(1)),
        Array=flat | dict(GainPoly=gains_db),
        Element=flat,
    )
    root["Antenna"] = dict(
        NumACFs=1,
        NumAPCs=1,
        NumAntPats=1,
        AntCoordFrame=[dict(Identifier="frame", XAxisPoly=x_axis[None], YAxisPoly=y_axis[None])],
        AntPhaseCenter=[dict(Identifier="center", ACFId="frame", APCXYZ=np.zeros(3))],
        AntPattern=[pattern],
    )
    for channel in root["Channel"]["Parameters"]:
        channel["Antenna"] = dict(TxAPCId="center", TxAPATId="pattern", RcvAPCId="center", RcvAPATId="pattern")


def describe(described, vectors, size, sign, domain, mode, dwell_s):
    root = sarkit.cphd.ElementWrapper(lxml.etree.Element("{http://api.nsgreg.nga.mil/schema/cphd/1.1.0}CPHD"))
    first, every, dtype = vectors[0], np.concatenate(vectors), vectors[0].dtype
    middle, starts = first[len(first) // 2], np.cumsum([0, *map(len, vectors)]).tolist()
    scene_m = on_swath(described, described.platform.speed_mps * middle["TxTime"])
    root["CollectionID"] = dict(
        CollectorName="simulator",
        CoreName="test",
        CollectType="MONOSTATIC",
        RadarMode={"ModeType": mode},
        Classification="UNCLASSIFIED",
        ReleaseInfo="UNRESTRICTED",
    )
    root["Global"] = dict(
        DomainType=domain,
        SGN=sign,
        Timeline=dict(CollectionStart=datetime(2026, 5, 1, 9, 30, tzinfo=UTC), TxTime1=0, TxTime2=first["TxTime"][-1]),
        FxBand=dict(FxMin=middle["FX1"], FxMax=middle["FX2"]),
        TOASwath=dict(TOAMin=every["TOA1"].min(), TOAMax=every["TOA2"].max()),
    )
    place = pymap3d.ecef2geodetic(*scene_m)
    east, north = (np.array(pymap3d.enu2uvw(*each, 0, *place[:2])) for each in np.eye(2))
    corners = [
        pymap3d.ecef2geodetic(*(scene_m + 100 * (x * east + y * north)))[:2]
        for x, y in ((-1, -1), (-1, 1), (1, 1), (1, -1))
    ]
    root["SceneCoordinates"] = dict(
        EarthModel="WGS_84",
        IARP=dict(ECF=scene_m, LLH=place),
        ReferenceSurface={"Planar": dict(uIAX=east, uIAY=north)},
        ImageArea=dict(X1Y1=[-100, -100], X2Y2=[100, 100]),
        ImageAreaCornerPoints=np.array(corners),
        ImageGrid=dict(
            IARPLocation=[99.5, 99.5],
            IAXExtent=dict(LineSpacing=1, FirstLine=0, NumLines=200),
            IAYExtent=dict(SampleSpacing=1, FirstSample=0, NumSamples=200),
        ),
    )
    sizes = [
        dict(
            Identifier=f"rx{n}",
            NumVectors=len(vectors[n]),
            NumSamples=size,
            SignalArrayByteOffset=starts[n] * size * 8,
            PVPArrayByteOffset=starts[n] * dtype.itemsize,
        )
        for n in range(len(vectors))
    ]
    root["Data"] = dict(
        SignalArrayFormat="CF8",
        NumBytesPVP=dtype.itemsize,
        NumCPHDChannels=len(vectors),
        Channel=sizes,
        NumSupportArrays=0,
    )
    parameters = [
        dict(
            Identifier=f"rx{n}",
            RefVectorIndex=len(pvp) // 2,
            FXFixed=True,
            TOAFixed=False,
            SRPFixed=False,
            Polarization=dict(TxPol="V", RcvPol="V"),
            FxC=described.radar.carrier_hz,
            FxBW=middle["FX2"] - middle["FX1"],
            TOASaved=pvp["TOA2"].max() - pvp["TOA1"].min(),
            DwellTimes=dict(CODId="cod", DwellId="dwell"),
        )
        for n, pvp in enumerate(vectors)
    ]
    root["Channel"] = dict(
        RefChId="rx0", FXFixedCPHD=True, TOAFixedCPHD=False, SRPFixedCPHD=False, Parameters=parameters
    )
    layout = {
        name: dict(Offset=offset // 8, Size=kind.itemsize // 8, dtype=kind)
        for name, (kind, offset) in dtype.fields.items()
    }
    for end in ("Tx", "Rcv") if "TxEB" in layout else ():
        layout[f"{end}Antenna"] = {end + name: layout.pop(end + name) for name in ANTENNA_PARAMETERS}
    root["PVP"] = layout
    root["Dwell"] = dict(
        NumCODTimes=1,
        CODTime=[dict(Identifier="cod", CODTimePoly=np.array([[middle["TxTime"]]]))],
        NumDwellTimes=1,
        DwellTime=[dict(Identifier="dwell", DwellTimePoly=np.array([[dwell_s]]))],
    )
    tree = root.elem.getroottree()
    root["ReferenceGeometry"] = sarkit.cphd.compute_reference_geometry(tree, first)
    return root
