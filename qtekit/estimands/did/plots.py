"""An event study."""

from qtekit.extend import Canvas, Plot


def _event_study(canvas: Canvas) -> None:
    times = canvas.rows["event_time"]
    canvas.intervals(canvas.rows, "event_time", "Treated", muted=times < 0, muted_label="Placebo")
    if times.min() < 0 <= times.max():
        canvas.ax.axvline((times[times < 0].max() + times[times >= 0].min()) / 2, color="0.7", linewidth=0.8)
    if not (times % 1).any():
        canvas.ax.xaxis.get_major_locator().set_params(integer=True)
    canvas.finish("Time since treatment began")


_CAPTION = "The effect by time since the treatment began, with the placebo periods before it."
PLOTS = {"effect": Plot(_event_study, _CAPTION, along="event_time", by_level=True)}
