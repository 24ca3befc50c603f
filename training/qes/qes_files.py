"""Writes the input files of QES (PyPI `pyqes`) for boxes on flat ground, and runs it."""

from xml.etree import ElementTree


def write_xml(path, root, content):
    """A dict becomes nested elements, and a list repeats its element."""

    def add(parent, tag, value):
        for item in value if isinstance(value, list) else [value]:
            element = ElementTree.SubElement(parent, tag)
            if isinstance(item, dict):
                for pair in item.items():
                    add(element, *pair)
            else:
                element.text = " ".join(map(str, item)) if isinstance(item, tuple) else str(item)

    holder = ElementTree.Element("holder")
    add(holder, root, content)
    path.write_bytes(ElementTree.tostring(holder[0]))
    return str(path)


def winds(folder, cells, size, boxes, direction, speed, turbulence=True):
    """`boxes` are (xmin, xmax, ymin, ymax, height); the speed is at 10 m over a roughness of 0.1 m."""
    import pyQES

    zeros = ("halo_x", "halo_y", "verticalStretching", "meshTypeFlag", "domainRotation", "originFlag", "UTMx", "UTMy")
    grid = dict.fromkeys((*zeros, "readCoefficientsFlag"), 0) | {"domain": cells, "cellSize": size, "UTMZone": 1}
    grid |= {"UTMZoneLetter": 17, "totalTimeIncrements": 1, "maxIterations": 500, "tolerance": 1e-9}
    profile = {"timeStamp": "2020-01-01T00:00:00", "boundaryLayerFlag": 1, "siteZ0": 0.1, "reciprocal": 0}
    profile |= {"height": 10, "speed": speed, "direction": direction}
    sensor = {"site_coord_flag": 1, "site_xcoord": 10, "site_ycoord": cells[1] * size[1] / 2, "timeSeries": profile}
    mixing = {"method": 0, "sigmaConst": (2.5, 1.8, 1.3), "nonLocalMixing": "false", "terrainWallFlag": 2}
    mixing |= {"buildingWallFlag": 2, "backgroundMixing": 0.3, "turbUpperBound": 15}
    buildings = {"wallRoughness": 0.01, "rooftopFlag": 1, "upwindCavityFlag": 2, "streetCanyonFlag": 1, "wakeFlag": 2}
    buildings |= {"streetIntersectionFlag": 0, "highRiseFlag": 0, "sidewallFlag": 1, "numBuildings": len(boxes)}
    buildings["rectangularBuilding"] = [
        {"height": h, "baseHeight": 0, "xStart": a, "yStart": p, "length": b - a, "width": q - p, "buildingRotation": 0}
        for a, b, p, q, h in boxes
    ]
    content = {"simulationParameters": grid, "metParams": {"z0_domain_flag": 0, "sensor": sensor}, "turbParams": mixing}
    content |= {"buildingsParams": buildings, "fileOptions": {"outputFlag": 1, "outputFields": "all"}}
    xml = write_xml(folder / "winds.xml", "QESWindsParameters", content)
    options = {"solver": "cpu", "auto_preprocess": False, "winds_out": False, "workspace": True, "turb": turbulence}
    pyQES.pywinds.run(xml=xml, work_dir=str(folder), out_basename="qes", **options)


def plume(folder, cells, size, source, seconds, per_second):
    """1 g/s in the wind last solved in `folder`. Returns the file of concentrations over the second half."""
    import pyQES

    steps = {"simDur": seconds, "timeStep": 1.0, "CourantNumber": 0, "invarianceTol": 1e-5}
    steps |= {"interpolationMethod": "triLinear", "updateFrequency_particleLoop": 10**7, "updateFrequency_timeLoop": 1}
    boxes = {"timeAvgStart": seconds / 2, "timeAvgFreq": seconds / 2}
    for axis, count, length in zip("XYZ", cells, size, strict=True):
        boxes |= {f"boxBounds{axis}1": 0, f"boxBounds{axis}2": count * length, f"nBoxes{axis}": count}
    release = {"releaseType_continuous": {"particlePerTimestep": per_second, "massPerSec": 1.0}}
    release["sourceGeometry_Point"] = dict(zip(("posX", "posY", "posZ"), source, strict=True))
    edges = {f"{axis}BCtype": "exiting" for axis in "xyz"} | {"wallReflection": "stairstepReflection"}
    content = {"plumeParameters": steps, "collectionParameters": boxes, "boundaryConditions": edges}
    content["particleParameters"] = {"baseParticle": {"tag": "tracer", "source": release}}
    xml = write_xml(folder / "plume.xml", "QESPlumeParameters", content)
    files = {"winds_file": str(folder / "qes_windsWk.nc"), "turb_file": str(folder / "qes_turbOut.nc")}
    pyQES.pyplume.run(xml=xml, work_dir=str(folder), out_basename="qes", **files)
    return folder / "qes_tracer_plumeOut.nc"
