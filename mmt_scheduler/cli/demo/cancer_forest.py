"""A random forest that tells benign tumours from malignant ones."""

from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from mmt_scheduler.cli.demo.training import parse_arguments, train

TREES_PER_EPOCH = 20


def main() -> None:
    args = parse_arguments(max_features=float, min_samples_leaf=int, criterion=str, epochs=int)
    x_train, x_valid, y_train, y_valid = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)

    def step(model: RandomForestClassifier, epoch: int) -> dict[str, float]:
        model.set_params(n_estimators=epoch * TREES_PER_EPOCH).fit(x_train, y_train)
        return {"log_loss": log_loss(y_valid, model.predict_proba(x_valid))}

    model = RandomForestClassifier(
        criterion=args.criterion,
        max_features=args.max_features,
        min_samples_leaf=args.min_samples_leaf,
        warm_start=True,
        random_state=0,
    )
    train(model, step, epochs=args.epochs, checkpoint_dir=args.st_checkpoint_dir)


if __name__ == "__main__":
    main()
