"""Find V2G invitations and prices by random search, then run the agent beside `hold` on a day that it has not met."""

import numpy as np

import twin


def episode_return(env, action, seed):
    env.reset(seed=seed)
    total, terminated = 0.0, False
    while not terminated:
        _, reward, terminated, _, _ = env.step(action)
        total += reward
    return total


if __name__ == "__main__":
    # One hour at the peak of load and traffic, in coarse steps.
    hour = {"time.periods": 4, "time.grid_step_minutes": 15, "grid.load_profile": 1, "roads.demand_profile": 1}
    scenario = twin.load("ieee33", hour)
    with twin.make_env(scenario, cost="social", levers=["v2g_invitations", "price_per_kwh"]) as env:
        env.action_space.seed(0)
        candidates = [np.abs(env.action_space.sample()) for _ in range(4)]  # Below 0 these levers are off.
        best = max(candidates, key=lambda action: episode_return(env, action, seed=0))
        agent = env.as_controller(lambda observation: best)
    for controller in ("hold", agent):
        summary = twin.run(scenario, controller, seed=1).summary
        print(f"{summary['provenance']['controller']}: {summary['cost']['social']:.0f} $")
