from gathershare.envs.apis.pettingzoo_envs import GatheringSharing  # noqa: F401
