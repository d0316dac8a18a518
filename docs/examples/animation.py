"""Make the README's animation: `python docs/examples/animation.py docs/images/game.gif`."""

import sys

from PIL import Image

from gathershare.agents import Fixed
from gathershare.envs import parallel_env


def main(path: str, seed: int = 1) -> None:
    """Five generous rounds, then selfish ones until a hungry bat has to gather."""
    game = parallel_env(horizon="fixed", render_mode="rgb_array")
    seen, _ = game.reset(seed=seed)
    frames = [game.render()]
    while game.agents:
        policy = Fixed(generosity=1.0 if len(frames) <= 5 else 0.0)
        seen, *_ = game.step({name: policy(seen[name]).argmax() for name in game.agents})
        frames.append(game.render())
    first, *rest = map(Image.fromarray, frames)
    first.save(
        path, save_all=True, append_images=rest, duration=[1300] * len(rest) + [3500], loop=0
    )


if __name__ == "__main__":
    main(sys.argv[1])
