"""Gradient-boosted trees that predict the progression of diabetes."""

from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import train_test_split

from mmt_scheduler.cli.demo.training import parse_arguments, train

TREES_PER_EPOCH = 30


def main() -> None:
    args = parse_arguments(learning_rate=float, max_depth=int, subsample=float, epochs=int)
    x_train, x_valid, y_train, y_valid = train_test_split(*load_diabetes(return_X_y=True), random_state=1)

    def step(model: GradientBoostingRegressor, epoch: int) -> dict[str, float]:
        model.set_params(n_estimators=epoch * TREES_PER_EPOCH).fit(x_train, y_train)
        return {"rmse": mean_squared_error(y_valid, model.predict(x_valid)) ** 0.5}

    model = GradientBoostingRegressor(
        learning_rate=args.learning_rate,
        max_depth=args.max_depth,
        subsample=args.subsample,
        warm_start=True,
        random_state=0,
    )
    train(model, step, epochs=args.epochs, checkpoint_dir=args.st_checkpoint_dir)


if __name__ == "__main__":
    main()
