"""A small convolutional network in PyTorch, on scikit-learn's digits."""

from typing import Any

import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from benchmarks.real_clock.jobs import Config, Curve

_pixels, _digits = load_digits(return_X_y=True)
IMAGES = train_test_split((_pixels / 16).reshape(-1, 1, 8, 8).astype("float32"), _digits, test_size=0.5, random_state=0)


def curve(config: Config, saved: Any) -> Curve:
    x, x_valid, y, y_valid = map(torch.from_numpy, IMAGES)
    width = config["channels"]
    layers = [torch.nn.Conv2d(1, width, 3), torch.nn.ReLU(), torch.nn.Conv2d(width, width, 3), torch.nn.ReLU()]
    model = torch.nn.Sequential(
        *layers, torch.nn.Flatten(), torch.nn.Dropout(config["dropout"]), torch.nn.Linear(16 * width, 10)
    )
    optimiser = torch.optim.AdamW(model.parameters(), config["lr"], weight_decay=config["weight_decay"])
    if saved is not None:
        model.load_state_dict(saved[0])
        optimiser.load_state_dict(saved[1])
    while True:
        model.train()
        for batch in torch.randperm(len(x)).split(config["batch_size"]):
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
            optimiser.step()
        with torch.no_grad():
            loss = torch.nn.functional.cross_entropy(model.eval()(x_valid), y_valid).item()
        yield loss, (model.state_dict(), optimiser.state_dict())
