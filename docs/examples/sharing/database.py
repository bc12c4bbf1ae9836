"""The tables, in SQLite or PostgreSQL. `python database.py` creates them.

Scopes are built from numeric ids alone, so they are in normal form and no user can add a segment.
An id is never used twice, because a new folder would inherit the shares of an old one.
"""

import os

from sqlalchemy import ForeignKey, Text, create_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

engine = create_engine(os.environ.get("DATABASE_URL", "sqlite:///sharing.db"))

# The filter from rbacd compares bytes, so PostgreSQL uses an index only if it has this collation.
BinaryText = Text().with_variant(Text(collation="C"), "postgresql")


class Base(DeclarativeBase):
    pass


class Organization(Base):
    __tablename__ = "organizations"
    __table_args__ = ({"sqlite_autoincrement": True},)
    id: Mapped[int] = mapped_column(primary_key=True)

    @property
    def scope(self) -> str:
        return f"/orgs/{self.id}"


class Folder(Base):
    __tablename__ = "folders"
    __table_args__ = ({"sqlite_autoincrement": True},)
    id: Mapped[int] = mapped_column(primary_key=True)
    organization_id: Mapped[int] = mapped_column(ForeignKey(Organization.id))

    @property
    def scope(self) -> str:
        return f"/orgs/{self.organization_id}/folders/{self.id}"


class Document(Base):
    __tablename__ = "documents"
    __table_args__ = ({"sqlite_autoincrement": True},)
    id: Mapped[int] = mapped_column(primary_key=True)
    organization_id: Mapped[int] = mapped_column(ForeignKey(Organization.id))
    scope: Mapped[str] = mapped_column(BinaryText, index=True)
    owner: Mapped[str]
    title: Mapped[str]


class Membership(Base):
    """Puts a user in one of the policy's groups, at and below a scope."""

    __tablename__ = "memberships"
    user: Mapped[str] = mapped_column(primary_key=True)
    organization_id: Mapped[int] = mapped_column(ForeignKey(Organization.id), primary_key=True)
    scope: Mapped[str] = mapped_column(primary_key=True)
    group: Mapped[str]


if __name__ == "__main__":
    Base.metadata.create_all(engine)
