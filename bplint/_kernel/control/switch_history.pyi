class SwitchHistory:
    on_new_branch: bool
    @property
    def stairs(self) -> int: ...
