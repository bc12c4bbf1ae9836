"""A document service in which users invite each other and share folders.

The database says who is in which group where, and the policy says what each group may do.
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

from fastapi import Body, Depends, FastAPI, HTTPException, Path, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy import delete, func, select, text, update
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session
from sqlalchemy.orm.exc import StaleDataError

import rbacd_client as rbacd
import tokens
from database import Document, Folder, Membership, Organization, engine

PAGE_SIZE = 100
BUTTONS = {"edit": "docs/write", "delete": "docs/delete"}
# rbacd refuses a request that has more scoped groups than this.
MAX_MEMBERSHIPS = 10_000
MAX_ID = 2**31 - 1
IS_POSTGRES = engine.dialect.name == "postgresql"
BEGIN_SNAPSHOT = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ" if IS_POSTGRES else "BEGIN"
DOCUMENTS_TABLE = {
    "dialect": "postgres" if IS_POSTGRES else "sqlite",
    "table": "documents",
    "columns": {"owner": "owner"},
}

Row = TypeVar("Row")
Id = Annotated[int, Path(ge=1, le=MAX_ID)]
UserName = Annotated[str, Path(pattern=tokens.USER_NAME_PATTERN)]
Title = Annotated[str, Body(embed=True, max_length=200, pattern=r"^[^\x00]*$")]

app = FastAPI()
# With more sessions than the connection pool holds, every worker thread could end up waiting for a
# connection that only another thread can release.
session_limit = asyncio.Semaphore(10)


@dataclass(frozen=True)
class RequestContext:
    """One request's signed-in user and database session."""

    user: str
    session: Session
    is_change: bool

    def find(self, table: type[Row], row_id: int) -> Row:
        row = self.session.get(table, row_id)
        if row is None:
            raise HTTPException(404)
        return row

    def subject_in(self, organization_id: int) -> rbacd.Subject:
        # Nothing is cached, so a share made on any replica holds on the next request.
        query = select(Membership).filter_by(user=self.user, organization_id=organization_id)
        entries = [rbacd.ScopedGroup(row.group, row.scope) for row in self.session.scalars(query)]
        return rbacd.Subject(self.user, entries)

    def lock(self, organization_id: int) -> None:
        if self.is_change:
            # Lock the organization until the commit. Otherwise a manager who was unshared between
            # the check and the change could still make it, for example to share again with herself.
            unchanged = update(Organization).filter_by(id=organization_id)
            self.session.execute(unchanged.values(id=organization_id))

    def require(self, organization_id: int, check: rbacd.Check) -> None:
        self.lock(organization_id)
        if not rbacd.is_allowed(self.subject_in(organization_id), check):
            raise HTTPException(403)

    def add_membership(self, user: str, group: str, organization_id: int, scope: str) -> None:
        self.session.merge(
            Membership(user=user, organization_id=organization_id, scope=scope, group=group)
        )
        memberships = select(func.count()).select_from(Membership)
        memberships = memberships.filter_by(user=user, organization_id=organization_id)
        if self.session.execute(memberships).scalar_one() > MAX_MEMBERSHIPS:
            raise HTTPException(409, "the user has too many shares in this organization")


async def request_context(
    request: Request,
    bearer: Annotated[HTTPAuthorizationCredentials, Depends(HTTPBearer())],
) -> AsyncIterator[RequestContext]:
    user = tokens.verified_user(bearer.credentials)
    if user is None:
        raise HTTPException(401, headers={"WWW-Authenticate": "Bearer"})
    async with session_limit:
        with Session(engine) as session:
            is_change = request.method != "GET"
            if not is_change:
                # Otherwise old shares could be used to show what was written after an unshare.
                await asyncio.to_thread(session.execute, text(BEGIN_SNAPSHOT))
            yield RequestContext(user, session, is_change)


# The session ends before the response is sent, so that a slow client holds no lock.
Context = Annotated[RequestContext, Depends(request_context, scope="function")]


@app.exception_handler(rbacd.NoDecision)
def fail_closed(_: Request, error: rbacd.NoDecision) -> JSONResponse:
    logging.getLogger(__name__).error("rbacd gave no decision: %r", error)
    return JSONResponse({"detail": "access cannot be checked"}, status_code=503)


@app.exception_handler(IntegrityError)
@app.exception_handler(StaleDataError)
def report_conflict(_: Request, __: Exception) -> JSONResponse:
    return JSONResponse({"detail": "another request changed this; try again"}, status_code=409)


@app.exception_handler(RequestValidationError)
def report_invalid_input(_: Request, error: RequestValidationError) -> JSONResponse:
    # FastAPI's own handler repeats the input, and fails if JSON cannot hold that.
    return JSONResponse({"detail": [item["msg"] for item in error.errors()]}, status_code=422)


def check_on(document: Document, action: str) -> rbacd.Check:
    return rbacd.Check(action, document.scope, {"owner": document.owner})


def find_document(context: RequestContext, document_id: int, action: str) -> Document:
    document = context.find(Document, document_id)
    context.lock(document.organization_id)
    # Another request may have changed or deleted the row while this one waited for the lock.
    context.session.expire(document)
    document = context.find(Document, document_id)
    context.require(document.organization_id, check_on(document, action))
    return document


def find_folder(context: RequestContext, folder_id: int, action: str) -> Folder:
    folder = context.find(Folder, folder_id)
    context.require(folder.organization_id, rbacd.Check(action, folder.scope))
    return folder


def is_member(context: RequestContext, user: str, organization: Organization) -> bool:
    return context.session.get(Membership, (user, organization.id, organization.scope)) is not None


@app.post("/orgs")
def create_organization(context: Context) -> dict[str, int]:
    """Anyone who has signed in may start an organization, and becomes its admin."""
    organization = Organization()
    context.session.add(organization)
    context.session.flush()
    context.add_membership(context.user, "admins", organization.id, organization.scope)
    # The policy can still refuse, as it does for a suspended user.
    context.require(organization.id, rbacd.Check("members/manage", organization.scope))
    context.session.commit()
    return {"id": organization.id}


@app.put("/orgs/{organization_id}/members/{user}", status_code=204)
def invite(context: Context, organization_id: Id, user: UserName) -> None:
    organization = context.find(Organization, organization_id)
    context.require(organization.id, rbacd.Check("members/manage", organization.scope))
    if not is_member(context, user, organization):
        context.add_membership(user, "members", organization.id, organization.scope)
        context.session.commit()


@app.delete("/orgs/{organization_id}/members/{user}", status_code=204)
def remove_member(context: Context, organization_id: Id, user: UserName) -> None:
    organization = context.find(Organization, organization_id)
    context.require(organization.id, rbacd.Check("members/manage", organization.scope))
    if user == context.user:
        raise HTTPException(409, "an organization must keep its admin")
    memberships = delete(Membership).filter_by(user=user, organization_id=organization.id)
    context.session.execute(memberships)
    context.session.commit()


@app.post("/orgs/{organization_id}/folders")
def create_folder(context: Context, organization_id: Id) -> dict[str, int]:
    organization = context.find(Organization, organization_id)
    context.require(organization.id, rbacd.Check("folders/create", organization.scope))
    folder = Folder(organization_id=organization.id)
    context.session.add(folder)
    context.session.flush()
    context.add_membership(context.user, "managers", organization.id, folder.scope)
    context.session.commit()
    return {"id": folder.id}


@app.put("/folders/{folder_id}/shares/{user}", status_code=204)
def share(
    context: Context,
    folder_id: Id,
    user: UserName,
    # rbacd believes any group that it is sent, so only these may come from a user.
    group: Annotated[Literal["viewers", "editors", "managers"], Body(embed=True)],
) -> None:
    folder = find_folder(context, folder_id, "folders/share")
    if not is_member(context, user, context.find(Organization, folder.organization_id)):
        raise HTTPException(409, "invite the user to the organization first")
    context.add_membership(user, group, folder.organization_id, folder.scope)
    context.session.commit()


@app.delete("/folders/{folder_id}/shares/{user}", status_code=204)
def unshare(context: Context, folder_id: Id, user: UserName) -> None:
    folder = find_folder(context, folder_id, "folders/share")
    membership = context.session.get(Membership, (user, folder.organization_id, folder.scope))
    if membership is not None:
        context.session.delete(membership)
        context.session.commit()


@app.post("/folders/{folder_id}/documents")
def create_document(context: Context, folder_id: Id, title: Title) -> dict[str, int]:
    folder = find_folder(context, folder_id, "docs/write")
    document = Document(
        organization_id=folder.organization_id, scope=folder.scope, owner=context.user, title=title
    )
    context.session.add(document)
    context.session.flush()
    document.scope = f"{folder.scope}/docs/{document.id}"
    context.session.commit()
    return {"id": document.id}


@app.get("/documents/{document_id}")
def read_document(context: Context, document_id: Id) -> dict[str, str]:
    return {"title": find_document(context, document_id, "docs/read").title}


@app.put("/documents/{document_id}", status_code=204)
def edit_document(context: Context, document_id: Id, title: Title) -> None:
    find_document(context, document_id, "docs/write").title = title
    context.session.commit()


@app.delete("/documents/{document_id}", status_code=204)
def delete_document(context: Context, document_id: Id) -> None:
    context.session.delete(find_document(context, document_id, "docs/delete"))
    context.session.commit()


@dataclass(frozen=True)
class ListedDocument:
    id: int
    title: str
    buttons: list[str]


@app.get("/orgs/{organization_id}/documents")
def list_documents(
    context: Context, organization_id: Id, after: Annotated[int, Query(ge=0, le=MAX_ID)] = 0
) -> list[ListedDocument]:
    """Returns a page of the documents that the user may read, with two calls to rbacd."""
    organization = context.find(Organization, organization_id)
    subject = context.subject_in(organization.id)
    readable = rbacd.sql_filter(subject, "docs/read", organization.scope, DOCUMENTS_TABLE)
    query = select(Document).where(text(readable.where), Document.id > after)
    query = query.order_by(Document.id).limit(PAGE_SIZE)
    documents = context.session.scalars(query, readable.params).all()

    checks = [check_on(document, action) for document in documents for action in BUTTONS.values()]
    decisions = iter(rbacd.check_all(subject, checks))
    page = []
    for document in documents:
        buttons = [button for button in BUTTONS if next(decisions)]
        page.append(ListedDocument(document.id, document.title, buttons))
    return page
