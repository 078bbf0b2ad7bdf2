"""A neural network that reads handwritten digits."""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from mmt_scheduler.cli.demo.training import parse_arguments, train

PASSES_PER_EPOCH = 3  # One pass over so few images is over in milliseconds.


def main() -> None:
    args = parse_arguments(learning_rate=float, units=int, alpha=float, activation=str, epochs=int)
    pixels, digits = load_digits(return_X_y=True)
    x_train, x_valid, y_train, y_valid = train_test_split(pixels / 16, digits, test_size=0.4, random_state=0)

    def step(model: MLPClassifier, epoch: int) -> dict[str, float]:
        for _ in range(PASSES_PER_EPOCH):
            model.partial_fit(x_train, y_train, classes=range(10))
        return {"accuracy": model.score(x_valid, y_valid)}

    model = MLPClassifier(
        (args.units,),
        activation=args.activation,
        alpha=args.alpha,
        batch_size=32,
        learning_rate_init=args.learning_rate,
        random_state=0,
    )
    train(model, step, epochs=args.epochs, checkpoint_dir=args.st_checkpoint_dir)


if __name__ == "__main__":
    main()
