"""A lab's life: links that fail one by one, among restarts, pauses, exits and blackouts."""

from mininet_topos.custom import conduit
from tests.simulation.scripted import Simulation

STEPS = 60
DUCT = ["west-a", "west-b", "west-c"]
#: The chance in each step, and the range of a step's length.
FAILS, RETURNS, HABIT = 0.02, 0.15, 0.25
STEP_S = 3, 9
COARSE_TICK_S = 0.9


class Habits:
    def __init__(self, random):
        self.random, self.sim, self.down = random, Simulation(conduit(), stable_after_s=1), set()

    def change(self, link):
        self.down.symmetric_difference_update([link])
        self.sim.set_links(link, up=link not in self.down)

    def due(self):
        for link in self.sim.cables:
            if self.random.random() < (RETURNS if link in self.down else FAILS):
                yield link

    def step(self):
        """Each link that changes has its own moment within the step."""
        step_s, passed_s = self.random.uniform(*STEP_S), 0
        for at_s, link in sorted((self.random.uniform(0, step_s), link) for link in self.due()):
            wait(self.sim, at_s - passed_s)
            self.change(link)
            passed_s = at_s
        wait(self.sim, step_s - passed_s)

    def restart(self):
        self.sim.restart(away_s=self.random.uniform(1, 60), connect=False, stable_after_s=1)
        for link in self.due():
            self.change(link)
        self.sim.connect(*self.sim.spec.topology.switches)

    def pause(self):
        self.sim.now += self.random.uniform(1.5, 60)
        for link in [*self.due(), *self.random.sample(list(self.sim.cables), 2) * 2]:
            self.change(link)

    def run_mininet_again(self):
        self.sim.exit(deleting=self.random.random() < 0.5)
        self.sim.build(conduit())
        self.down.clear()

    def blackout(self):
        up = [link for link in self.sim.cables if link not in self.down]
        self.sim.outage(*up, down_s=1, then_s=0)


def learns_a_group(random, conduit_cuts=0):
    """Any group at all, or with cuts of the conduit, one that has all of the conduit's links."""
    lab = Habits(random)
    sim, cuts_at = lab.sim, random.sample(range(STEPS), conduit_cuts)
    for step in range(STEPS):
        lab.step()
        if step in cuts_at:
            lab.run_mininet_again()
            sim.run(3)
            sim.outage(*DUCT, down_s=1, then_s=3)
        elif random.random() < HABIT:
            random.choice([lab.restart, lab.pause, lab.run_mininet_again, lab.blackout])()
            sim.run(0.2)
    lab.run_mininet_again()
    sim.controller.path_sets.refresh()
    sim.converge()
    wanted = set(DUCT if conduit_cuts else ())
    learned = any(wanted <= set(group["links"]) for group in sim.get("risks")["risks"])
    sim.close()
    return learned


def wait(sim, seconds):
    if seconds > 0:
        ticks = int(seconds / COARSE_TICK_S) + 1
        sim.run(seconds, tick_s=seconds / ticks)
