"""The estimator: scaling, D and its error, folds, tuning, the model file and TMVA import."""
