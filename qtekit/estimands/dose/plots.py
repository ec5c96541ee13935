"""A dose response: each quantile of the outcome over the dose."""

from qtekit.extend import Canvas, Plot


def _response(canvas: Canvas) -> None:
    """No line leads to a heap at 0."""
    band: str | None = f"{canvas.confidence} band, for all doses and levels"
    for rows, label, style in canvas.by_level():
        is_heap = (rows["dose"] == 0) & canvas.settings["has_heap"]
        heap, smooth, colour = rows[is_heap], rows[~is_heap], style["color"]
        canvas.ax.plot(smooth["dose"], smooth["estimate"], ms=3.5, label=label, **style | {"marker": "o"})
        canvas.ax.plot(heap["dose"], heap["estimate"], "s", ms=4.5, color=colour)
        if rows["band_low"].notna().any():
            edges = smooth["dose"], smooth["band_low"], smooth["band_high"]
            canvas.ax.fill_between(*edges, linewidth=0, color=colour, alpha=0.18, label=band)
            alone = heap if len(smooth) > 1 else rows
            canvas.ax.vlines(
                alone["dose"], alone["band_low"], alone["band_high"], color=colour, alpha=0.25, linewidth=7
            )
            band = None
    canvas.finish(canvas.columns.get("dose", "dose"))


PLOTS = {"effect": Plot(_response, "The quantiles of the outcome at each dose.", along="dose")}
