"""The live page in Chromium: the wait after a slider's move, and what many quick moves leave behind.

Run ``python -m tests.benchmarks.page`` on Linux. A wait is time on the clock, so the machine should be idle.
"""

import os
from pathlib import Path

import numpy as np

from tests.app.driving import Tab, chromium, profile, server, workers_of
from tests.benchmarks.timing import report

MOVES, ROUNDS = 200, 3
#: Each slider's least and greatest value here.
SLIDERS = {"rho": (0.3, 0.99), "tau": (0.2, 2.5), "items": (40, 300), "curve.halfway": (0.3, 2)}

#: Waits from each move until its proven plan and its picture are painted, in milliseconds. With a ``gap``,
#: moves follow each other that quickly and only the last is waited for.
MOVE = """async ({ moves, rest, gap }) => {
    const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
    const isCurrent = () => document.body.dataset.state === "current";
    const waits = [];
    for (const [index, [name, value]] of moves.entries()) {
        await sleep(gap ?? rest);
        const slider = document.getElementById(`${document.getElementsByName(name)[0].id}-slider`);
        const start = performance.now();
        slider.value = value;
        slider.dispatchEvent(new Event("input", { bubbles: true }));
        if (isCurrent()) throw new Error("the move was not noticed");
        if (gap && index < moves.length - 1) continue;
        await new Promise((done) => {
            const observer = new MutationObserver(() => isCurrent() && done(observer.disconnect()));
            observer.observe(document.body, { attributes: true });
        });
        await document.querySelector("#plan img").decode();
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        if (!document.querySelector("#plan h2.proven")) throw new Error("the plan is not proven");
        waits.push(performance.now() - start);
    }
    return waits;
}"""
GUESS = """(rho) => new Promise((done) => {
    const [slider, part] = ["#field-rho-slider", "#guesses"].map((id) => document.querySelector(id));
    const start = performance.now();
    slider.value = rho;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    const observer = new MutationObserver(() => part.className || done(performance.now() - start));
    observer.observe(part, { attributes: true });
})"""


def waits(tab, rng, count, rest=0, gap=None):
    moves = [(name, rng.uniform(*SLIDERS[name])) for name in rng.choice(list(SLIDERS), count)]
    return np.array(tab.page.evaluate(MOVE, {"moves": moves, "rest": rest, "gap": gap}))


def guess_waits(tab):
    """Seconds from a move until the table of wrong guesses is up to date."""
    tab.recipe()
    tab.enter("constraints.max_times", "4")
    return [tab.page.evaluate(GUESS, rho) / 1000 for rho in (0.88, 0.89, 0.9, 0.91, 0.92)]


def processor_seconds(ids, browser):
    """Of our processes, and of the browser's."""
    ticks = [Path(f"/proc/{id}/stat").read_text().split()[13:15] for id in ids]
    browsers = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    return np.array(
        [np.array(ticks, float).sum() / os.sysconf("SC_CLK_TCK"), sum(x["cpuTime"] for x in browsers)]
    )


def megabytes(ids):
    pages = sum(int(Path(f"/proc/{id}/statm").read_text().split()[1]) for id in ids)
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def held_by(tab):
    """The megabytes of the page's scripts, and its nodes."""
    tab.wait_for_guesses()
    tools = tab.page.context.new_cdp_session(tab.page)
    # The first collection only lets go of the old pictures.
    for _ in range(3):
        tools.send("HeapProfiler.collectGarbage")
    return tools.send("Runtime.getHeapUsage")["usedSize"] / 2**20, tools.send("Memory.getDOMCounters")[
        "nodes"
    ]


def spread(found):
    return f"[90 % within {np.quantile(found, 0.9):.0f} ms, all within {found.max():.0f} ms]"


def main():
    rng = np.random.default_rng(0)
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    with server() as (process, address), chromium() as browser:
        tab = Tab(profile(browser), address)
        # Meanwhile the spare worker starts, and the caches fill.
        waits(tab, rng, 50)
        ids = [process.pid, *workers_of(process)]
        before = megabytes(ids), *held_by(tab)
        start = processor_seconds(ids, browser)
        found = waits(tab, rng, MOVES)
        ours, browsers = 1000 * (processor_seconds(ids, browser) - start) / MOVES
        report("median wait after a move, ms", np.median(found), at_most=150, detail=spread(found))
        print(f"processor time for a move: {ours:.0f} ms of ours, {browsers:.0f} ms in the browser")
        found = waits(tab, rng, 40, rest=270)
        report("the same while wrong guesses are tried", np.median(found), at_most=150, detail=spread(found))
        # A move can find a plan under way, so it may wait for two.
        last = np.concatenate([waits(tab, rng, MOVES, gap=16) for _ in range(ROUNDS)])
        report(f"wait after {MOVES} moves at 60 a second, ms", last.max(), at_most=400, detail=last.round())
        after = megabytes(ids), *held_by(tab)
        report("wrong guesses with four visits, s", np.median(guess_waits(tab)), at_most=2)
        assert ids == [process.pid, *workers_of(process)] and tab.faults == []
    # What varies by chance: the allocator's pools, and a picture more or less in the browser's cache.
    names = {"MB in the server and its workers": 5, "MB in the page's scripts": 0.5, "the page's nodes": 500}
    for (name, noise), first, then in zip(names.items(), before, after, strict=True):
        report(f"growth of {name}", then - first, at_most=noise, detail=f"[from {first:,.1f}]")


if __name__ == "__main__":
    main()
