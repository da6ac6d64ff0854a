"""Writing simulated pulses as CPHD, with a scene reference point that moves with the beam."""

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
SIZE = 144


def earth_fixed(frame, along_m, cross_m, height_m):
    knots = np.linspace(-100, 1000, 7)
    points = [pymap3d.geodetic2ecef(*frame.to_geodetic(each, cross_m), height_m) for each in knots]
    fitted = np.polynomial.polynomial.polyfit(knots, points, 2)
    return (
        np.polynomial.polynomial.polyval(along_m, each).T for each in (fitted, np.polynomial.polynomial.polyder(fitted))
    )


def write_cphd(path, described, pulses, sign=-1, domain="FX"):
    radar, frame, (count, channels, bins) = described.radar, TrackFrame.of(described.config), pulses.shape
    times, step_hz = np.arange(count) / radar.prf_hz, C / (2 * SIZE * radar.range_spacing_m)
    band_hz, offsets = SIZE * step_hz / 1.2, step_hz * (np.arange(SIZE) - SIZE // 2)
    cross_m = np.sqrt(described.mid_range_m**2 - 2400**2)
    reference, _ = earth_fixed(frame, 128 * times, cross_m, 0)
    dtype = np.dtype([(name, "f8", (3,)) if name[-3:] in ("Pos", "Vel") else (name, "f8") for name in PARAMETERS])
    vectors, signals = np.zeros((channels, count), dtype), []
    for channel, pvp in enumerate(vectors):
        pvp["TxPos"], slope = earth_fixed(frame, 128 * times, 0, 2400)
        pvp["RcvPos"], _ = earth_fixed(frame, 128 * times + 2 * radar.phase_centers_m[channel], 0, 2400)
        pvp["TxVel"] = pvp["RcvVel"] = 128 * slope
        sights = [pvp[end] - reference for end in ("TxPos", "RcvPos")]
        range_m = sum(np.linalg.norm(each, axis=1) for each in sights) / 2
        pvp["TxTime"], pvp["RcvTime"], pvp["SRPPos"] = times, times + 2 * range_m / C, reference
        pvp["aFDOP"] = -sum(np.sum(each * pvp["TxVel"], axis=1) / np.linalg.norm(each, axis=1) for each in sights) / C
        pvp["FX1"], pvp["FX2"] = radar.carrier_hz - band_hz / 2, radar.carrier_hz + band_hz / 2
        pvp["TOA1"] = 2 * (radar.near_range_m - range_m) / C
        pvp["TOA2"] = pvp["TOA1"] + 2 * (bins - 1) * radar.range_spacing_m / C
        spectra = np.fft.fftshift(np.fft.fft(pulses[:, channel], SIZE), axes=1)
        spectra = spectra / (0.54 + 0.46 * np.cos(2 * np.pi * offsets / band_hz)) * (np.abs(offsets) <= band_hz / 2 + 1)
        spectra *= np.exp(
            4j * np.pi / C * (np.outer(range_m, radar.carrier_hz + offsets) - offsets * radar.near_range_m)
        )
        pvp["SC0"], pvp["SCSS"] = radar.carrier_hz + offsets[0], step_hz
        if domain == "TOA":
            pvp["SC0"], pvp["SCSS"] = -0.5 / step_hz, 1 / (SIZE * step_hz)
            spectra = np.fft.ifft(np.fft.ifftshift(spectra * np.exp(2j * np.pi * offsets * pvp["SC0"][0]), axes=1))
        signals.append((spectra if sign < 0 else spectra.conj()).astype(np.complex64))
    tree = describe(described, vectors, dtype, sign, domain)
    with open(path, "wb") as file, sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=tree)) as writer:
        for channel, signal in enumerate(signals):
            writer.write_signal(f"rx{channel}", signal)
            writer.write_pvp(f"rx{channel}", vectors[channel])


def describe(described, vectors, dtype, sign, domain):
    root = sarkit.cphd.ElementWrapper(lxml.etree.Element("{http://api.nsgreg.nga.mil/schema/cphd/1.1.0}CPHD"))
    count, first = vectors.shape[1], vectors[0]
    middle = first[count // 2]
    root["CollectionID"] = dict(
        CollectorName="simulator",
        CoreName="test",
        CollectType="MONOSTATIC",
        RadarMode={"ModeType": "STRIPMAP"},
        Classification="UNCLASSIFIED",
        ReleaseInfo="UNRESTRICTED",
    )
    root["Global"] = dict(
        DomainType=domain,
        SGN=sign,
        Timeline=dict(CollectionStart=datetime(2026, 5, 1, 9, 30, tzinfo=UTC), TxTime1=0, TxTime2=first["TxTime"][-1]),
        FxBand=dict(FxMin=middle["FX1"], FxMax=middle["FX2"]),
        TOASwath=dict(TOAMin=vectors["TOA1"].min(), TOAMax=vectors["TOA2"].max()),
    )
    place = pymap3d.ecef2geodetic(*middle["SRPPos"])
    east, north = (np.array(pymap3d.enu2uvw(*each, 0, *place[:2])) for each in np.eye(2))
    corners = [
        pymap3d.ecef2geodetic(*(middle["SRPPos"] + 100 * (x * east + y * north)))[:2]
        for x, y in ((-1, -1), (-1, 1), (1, 1), (1, -1))
    ]
    root["SceneCoordinates"] = dict(
        EarthModel="WGS_84",
        IARP=dict(ECF=middle["SRPPos"], LLH=place),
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
            NumVectors=count,
            NumSamples=SIZE,
            SignalArrayByteOffset=n * count * SIZE * 8,
            PVPArrayByteOffset=n * count * dtype.itemsize,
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
            RefVectorIndex=count // 2,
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
    root["PVP"] = {
        name: dict(Offset=offset // 8, Size=kind.itemsize // 8, dtype=kind)
        for name, (kind, offset) in dtype.fields.items()
    }
    root["Dwell"] = dict(
        NumCODTimes=1,
        CODTime=[dict(Identifier="cod", CODTimePoly=np.array([[middle["TxTime"]]]))],
        NumDwellTimes=1,
        DwellTime=[dict(Identifier="dwell", DwellTimePoly=np.array([[described.dwell_s]]))],
    )
    tree = root.elem.getroottree()
    root["ReferenceGeometry"] = sarkit.cphd.compute_reference_geometry(tree, first)
    return tree
