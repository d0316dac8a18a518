from gathershare.envs.apis.pettingzoo_envs import ParallelGatheringSharing  # noqa: F401
