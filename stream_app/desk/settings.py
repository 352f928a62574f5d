"""The `[desk]` settings."""

from typing import Literal, Self

from pydantic import Field, IPvAnyNetwork, PositiveFloat, SecretStr, model_validator

from stream_app.events.fields import MAX_NAME_LENGTH
from stream_app.section import Section

Role = Literal["reader", "analyst"]


class Token(Section):
    user: str = Field(min_length=1, max_length=MAX_NAME_LENGTH, description="The author of this token's actions.")
    role: Role = Field("reader", description="A reader only looks; an analyst also acts.")
    token: SecretStr = Field(min_length=16, description="At least 16 characters, as from `openssl rand -hex 24`.")


class Proxy(Section):
    addresses: tuple[IPvAnyNetwork, ...] = Field(min_length=1, description="The only peers whose headers are believed.")
    user_header: str = Field("X-Forwarded-User", description="Names the signed-in user.")
    groups_header: str = Field("X-Forwarded-Groups", description="Lists their groups, separated by commas.")
    analyst_group: str | None = Field(None, description="Its members are analysts. Everyone else is a reader.")


class DeskSettings(Section):
    tokens: tuple[Token, ...] = Field((), description="Who may use the desk: each has a `user`, `role` and `token`.")
    proxy: Proxy | None = Field(None, description="A proxy that signs users in, and says who they are in a header.")
    hosts: tuple[str, ...] = Field((), description="The host names that browsers reach the desk by.")
    feed_timeout_s: float = Field(60, gt=0, description="With no quote for this long, the page says the feed stopped.")
    fx: dict[str, PositiveFloat] = Field(
        {}, description="What a unit of each currency is worth (1 if not given). Used only to order the watchlist."
    )

    @model_validator(mode="after")
    def _each_token_is_one_user(self) -> Self:
        if len({token.token for token in self.tokens}) < len(self.tokens):
            raise ValueError("two entries of tokens have the same token")
        return self
