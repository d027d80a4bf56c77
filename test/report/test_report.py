import numpy as np
import pytest
from browser import CHROMIUM, Browser
from made_up_runs import EPOCH_NS, estimates_at, truth_at

from gyroless_attitude.base.findings import FaultLog, Finding
from gyroless_attitude.config import Config, Direction
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.geometry.frames import R_world_enu
from gyroless_attitude.report.envelope import BINS, Envelope
from gyroless_attitude.report.page import Report

TIME = np.arange(0, 40, 0.01)
SILENT = Finding("silent", "imu2", "imu2 has stopped. Check its driver.", is_error=True)
# For each canvas, the first and last pixel column in a strong colour, as shares of the plot's width.
INKED = """[...document.querySelectorAll(%r)].map(canvas => {
  const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height), columns = new Set();
  for (let i = 0; i < data.length; i += 4)
    if (data[i + 3] > 200 && Math.abs(data[i] - data[i + 2]) > 80) columns.add(i / 4 %% canvas.width);
  return columns.size ? [Math.min(...columns), Math.max(...columns)].map(x => (x - 46) / (canvas.width - 54)) : null;
})"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed (apt-get install chromium)")
    with Browser(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report, and checks afterwards that the page raised no error and asked for nothing else."""
    path = tmp_path / "report.html"

    def show(report, log=None, notes=(), **size):
        path.write_text(report.html(log or FaultLog(), list(notes)), "ascii")
        browser.open(path, **size)
        return browser

    yield show
    assert browser.events("Runtime.exceptionThrown") == []
    assert [event for event in browser.events("Log.entryAdded") if event["entry"]["level"] == "error"] == []
    assert [event["request"]["url"] for event in browser.events("Network.requestWillBeSent")] == [path.as_uri()]


def flight(title="flight.csv", kalman=True, with_truth=True, passes=1):
    report = Report(Config(estimator="kalman" if kalman else "observer"), title)
    for part in np.array_split(TIME, 7) * passes:
        if with_truth:
            report.add_truth(truth_at(part))
        report.add_estimates(estimates_at(part, (0, 0, 1.5), 0.01, kalman))
    return report


def log_of(finding, *spans):
    log = FaultLog()
    for start, end in spans:
        log.record([finding], EPOCH_NS + start * 10**9, EPOCH_NS + end * 10**9)
        log.record([], 0, 0)
    return log


def titles(page):
    return page.evaluate("[...document.querySelectorAll('figure')].map(f => JSON.parse(f.dataset.chart).signal)")


def test_an_hour_keeps_its_extremes_in_a_fixed_number_of_bins():
    envelope = Envelope(2)
    for minute in range(60):
        time = minute * 60 + np.arange(60_000) / 1000
        values = np.array([time, np.full(len(time), np.nan if minute else 1.0)])
        values[0, 777] = {3: 1e6, 59: -1e6}.get(minute, values[0, 777])
        envelope.add(time, values)
    time, (ramp, brief) = envelope.bins()
    assert BINS / 2 <= len(time) <= BINS
    assert (ramp[2].max(), ramp[0].min()) == (1e6, -1e6)
    assert time[[ramp[2].argmax(), ramp[0].argmin()]] == pytest.approx([180.777, 3540.777], abs=envelope.width)
    assert np.isclose(ramp[1], time).sum() == len(time) - 2
    assert np.all(brief[:, time < 60] == 1) and np.isnan(brief[:, time > 61]).all()


@pytest.mark.parametrize("width", [1200, 340])
def test_every_chart_is_drawn_across_the_page_and_fits_it(show, width):
    page = show(flight("a_long_name_" * 12), log_of(SILENT, (10, 20)), width=width)
    assert set(titles(page)) == {
        *("angles", "attitude_stddev", "rate", "rate_stddev", "attitude_error", "rate_error", "ready", "resets"),
        *("theta_bias", "force_bias", "mag_bias", "residuals", "acceleration"),
    }
    np.testing.assert_allclose(page.evaluate(INKED % "figure canvas"), [[0, 1]] * 15, atol=0.01)
    np.testing.assert_allclose(page.evaluate(INKED % ".fault canvas"), [[0.25, 0.5]], atol=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    text = page.evaluate("document.body.innerText")
    assert all(part in text for part in ("1.50°", "0.017 rad/s", "4,000 estimates", SILENT.message))


def test_an_hours_page_is_no_larger_than_a_minutes_and_shows_a_spike_of_one_sample(show):
    report = Report(Config(estimator="kalman"), "hour")
    for time in np.split(np.arange(0, 3600, 0.05), 6):
        estimates = estimates_at(time, kalman=True)
        estimates.angular_velocity[time == 1800] = 90
        report.add_truth(truth_at(time))
        report.add_estimates(estimates)
    assert len(report.html(FaultLog(), [])) < 1.5 * len(flight().html(FaultLog(), []))
    page = show(report)
    np.testing.assert_allclose(page.evaluate(INKED % "figure canvas"), [[0, 1]] * 15, atol=0.01)
    assert page.evaluate("Math.max(...signals.rate[0].most)") == 90


def test_the_observer_without_truth_says_what_is_missing(show):
    page = show(flight(kalman=False, with_truth=False))
    assert titles(page) == ["angles", "rate", "ready", "resets", "acceleration"]
    text = page.evaluate("document.body.innerText")
    assert "has no truth" in text and "reports no biases" in text


def test_without_a_magnetometer_the_headline_is_the_tilt():
    report = Report(Config(estimator="kalman", use_mag=False), "")
    report.add_truth(truth_at(TIME))
    report.add_estimates(estimates_at(TIME, (0, 0, 80), kalman=True))
    assert "Tilt error, RMS</dt><dd>0.00&#176;" in report.html(FaultLog(), [])


@pytest.mark.parametrize("count", [0, 1])
def test_faults_show_with_hardly_any_estimates(show, count):
    report = Report(Config(), "dead")
    report.add_estimates(estimates_at(TIME[:1])[:count])
    page = show(report, log_of(SILENT, (0, 30)))
    assert len(titles(page)) == 5 * count
    np.testing.assert_allclose(page.evaluate(INKED % ".fault canvas"), [[0, 1]], atol=0.01)


# For each chart, whether its top edge is tinted at each of some shares of the plot's width.
TINTED = """[...document.querySelectorAll('figure canvas')].map(canvas => %r.map(share => {
  const [red, , blue, alpha] = canvas.getContext('2d').getImageData(46 + share * (canvas.width - 54), 8, 1, 1).data;
  return alpha > 0 && red - blue > 25;
}))"""


def test_every_chart_is_shaded_while_a_sensor_is_left_out(show):
    log = log_of(SILENT, (10, 15), (30, 34))
    log.episodes += log_of(Finding("frozen", "imu2", "imu2 is frozen."), (15, 20)).episodes
    log.episodes += log_of(Finding("lost", "imu1", "imu1 lost samples."), (0, 40)).episodes
    log.episodes.sort(key=lambda episode: episode.start_ns)
    page = show(flight(with_truth=False), log)
    shares = [0.22, 0.28, 0.47, 0.53, 0.8, 0.9]
    assert page.evaluate(TINTED % shares)[1] == [False, True, True, False, True, False]
    assert all(chart[1] and chart[4] for chart in page.evaluate(TINTED % shares))
    told = page.evaluate("[...document.querySelectorAll('.left-out')].map(line => line.innerText)")
    assert told == ["imu2 was left out where the charts are shaded: 10.0 to 20.0 s, 30.0 to 34.0 s."]


def test_a_loop_is_laid_out_pass_after_pass(show):
    page = show(flight(passes=2), log_of(SILENT, (10, 20), (10, 20)))
    assert "10.0 to 20.0 s, 50.0 to 60.0 s" in page.evaluate("document.querySelector('.fault').innerText")
    np.testing.assert_allclose(page.evaluate(INKED % "figure canvas"), [[0, 1]] * 15, atol=0.01)


def test_dragging_zooms_every_chart_and_pointing_reads_values(show):
    page = show(flight(), log_of(SILENT, (15, 20)))
    box = page.evaluate("document.querySelector('figure canvas').getBoundingClientRect().toJSON()")

    def at(share):
        return box["x"] + 46 + share * (box["width"] - 54), box["y"] + 50

    for kind, share in (("Pressed", 0.25), ("Moved", 0.5), ("Released", 0.5)):
        page.mouse(kind, *at(share))
    np.testing.assert_allclose(page.evaluate(INKED % ".fault canvas"), [[0.5, 1]], atol=0.01)
    page.mouse("Moved", *at(0.5))
    readouts = page.evaluate("[...document.querySelectorAll('figure output')].map(o => Number(o.value))")
    assert readouts[3:9] == [0.573] * 3 + [0.31, -0.39, 2.01]
    page.evaluate("document.getElementById('later').click()")
    np.testing.assert_allclose(page.evaluate(INKED % ".fault canvas"), [[0, 0.5]], atol=0.01)
    page.evaluate("document.getElementById('all').click()")
    assert page.evaluate("document.getElementById('view').value").startswith("0.00 to 39.99 s")


def test_text_from_the_recording_stays_text(show):
    text = '</title></script><b class="made">"ü&amp;{0}$1<!--<script>document.title=1</script>'
    page = show(flight(text), log_of(Finding(text, text, text), (1, 2)), [text, "caf\udce9.csv"])
    assert page.evaluate("document.title") == text
    assert page.evaluate("document.body.innerText").count(text) == 5
    assert page.evaluate("[document.querySelectorAll('.made').length, document.scripts.length]") == [0, 2]


def aided_flight(world_frame="enu", origin=(0, 0, 0)):
    """An ellipse 40 m from east to west and 20 m from south to north. Fixes begin at 10 s; the sun sets at 20 s."""
    config = Config(estimator="kalman", world_frame=world_frame, use_position=True, directions=(Direction("sun"),))
    report, angle = Report(config, "ellipse"), TIME * 2 * np.pi / 30
    enu = np.column_stack([20 * np.cos(angle), 10 * np.sin(angle), 0 * angle])
    position = np.where(TIME[:, None] >= 10, enu @ R_world_enu(world_frame).T + origin, np.nan)
    estimates = estimates_at(TIME, kalman=True, position=position)
    readings = np.full((len(TIME), len(config.channels), 3), np.nan)
    readings[::20, 5], readings[:2000:10, 6] = position[::20], (3, 0, 4)
    report.add_messages(Messages.from_rows(estimates.stamp_ns, readings))
    report.add_estimates(estimates)
    return report


BLUE_BOX = """(canvas => {
  const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height), xs = [], ys = [];
  for (let i = 0; i < data.length; i += 4)
    if (data[i + 3] > 200 && data[i + 2] - data[i] > 120) xs.push(i / 4 % canvas.width), ys.push(i / 4 / canvas.width);
  return [xs, ys].map(values => Math.max(...values) - Math.min(...values));
})(document.querySelector('figure.plan canvas'))"""


@pytest.mark.parametrize(("world_frame", "origin"), [("enu", (0, 0, 0)), ("ned", (5.3e6, 4.1e5, 0))])
def test_the_track_is_drawn_north_up_and_to_scale_however_far_from_the_origin(show, world_frame, origin):
    page = show(aided_flight(world_frame, origin))
    width, height = page.evaluate(BLUE_BOX)
    assert width / height == pytest.approx(2, abs=0.05)
    track = np.array(page.evaluate("plots.at(-1).track.map(p => [p.x, p.y])"))
    assert np.linalg.norm(np.diff(track, axis=0), axis=1).max() < 0.15
    np.testing.assert_allclose(track[-1] - track[len(track) // 2], [-20, 17.3], atol=0.2)
    assert ("Positions are drawn from" in page.evaluate("document.body.innerText")) == any(origin)


def test_aids_are_drawn_when_they_were_recorded(show):
    page = show(aided_flight())
    assert titles(page)[-2:] == ["input position", "input sun"]
    np.testing.assert_allclose(page.evaluate(INKED % "figure canvas")[-2:], [[0.25, 1], [0, 0.5]], atol=0.01)
    assert page.evaluate("signals['input sun'].map(part => part.mean[0])") == pytest.approx([0.6, 0, 0.8])
