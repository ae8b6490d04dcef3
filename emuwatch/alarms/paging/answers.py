"""What comes back from a pager: how far a page got, and what its recipient chose."""

from collections.abc import Callable
from enum import StrEnum
from typing import Literal, NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging.dispatch import Attempt
from emuwatch.messages.commands import Acknowledge, AnyCommand, CannotAttend, Reply
from emuwatch.messages.ward import Delivery

_KEPT_S = 3600.0


class Choice(StrEnum):
    """What a recipient can say to a page, in the words that they are offered."""

    ACKNOWLEDGE = "Acknowledge"
    CANNOT_ATTEND = "Cannot attend"


class Question(NamedTuple):
    """One alarm as one recipient was told of it."""

    recipient: str
    alarm_id: str
    revision: int
    """Lets the ward refuse an answer to a page that a reminder or a worsening has replaced."""

    def command(self, choice: Choice, command_id: str, user: str, now: float) -> AnyCommand:
        if choice is Choice.ACKNOWLEDGE:
            return Acknowledge(
                command_id=command_id,
                user=user,
                issued_at=now,
                alarm_id=self.alarm_id,
                seen_revision=self.revision,
            )
        return CannotAttend(
            command_id=command_id,
            user=user,
            issued_at=now,
            alarm_id=self.alarm_id,
            recipient=self.recipient,
            seen_revision=self.revision,
        )


class Answer(NamedTuple):
    """One thing that a gateway says about a page that it took."""

    page_id: str
    status: Literal["queued", "delivered", "read", "failed", "replied"]
    text: str = ""
    """The reply, or the cause of the failure."""
    pager: str = ""
    """Which pager replied, since one address may ring several."""

    @property
    def choice(self) -> Choice | None:
        """Only the words that were offered count: `ok` or `no` could mean either."""
        said = self.text.casefold().strip(" .!") if self.status == "replied" else None
        return next((choice for choice in Choice if choice.casefold() == said), None)


class SentPage(Struct):
    """A page that may yet be answered."""

    at: float
    attempt: int
    questions: list[Question]
    heard: list[str] = field(default_factory=list)


class SentPages:
    """The last hour's pages by two-way routes. They are saved, so an answer outlasts a restart."""

    def __init__(
        self,
        state: dict[str, SentPage],
        publish: Callable[[Delivery], None],
        ask: Callable[[AnyCommand, float], Reply | None],
    ) -> None:
        self._pages = state
        self._publish = publish
        self._ask = ask

    def note(self, attempt: Attempt) -> None:
        """Call it as an attempt starts: a page whose confirmation is lost may still be answered."""
        page = attempt.page
        for page_id in [key for key, sent in self._pages.items() if page.at - sent.at > _KEPT_S]:
            del self._pages[page_id]
        questions = [
            Question(page.recipient, alarm.alarm_id, alarm.revision)
            for alarm in (page.alarm, *page.others)
        ]
        heard = before.heard if (before := self._pages.get(page.page_id)) else []
        self._pages[page.page_id] = SentPage(page.at, attempt.number, questions, heard)

    def hear(self, route: str, answer: Answer, now: float) -> bool:
        """Act on it and record it, once however often it comes. False if its page is not known."""
        sent = self._pages.get(answer.page_id)
        if sent is None or now - sent.at > _KEPT_S:
            return False
        if (answer_id := identifier(route, *answer)) in sent.heard:
            return True
        sent.heard.append(answer_id)
        for question in sent.questions:
            record_id = identifier(answer_id, question.alarm_id)
            self._publish(
                Delivery(
                    delivery_id=record_id,
                    alarm_id=question.alarm_id,
                    recipient=question.recipient,
                    route=route,
                    attempt=sent.attempt,
                    at=now,
                    delivered=answer.status != "failed",
                    detail=self._act(route, answer, question, record_id, now),
                    occasion="answer",
                    error=answer.text if answer.status == "failed" else None,
                )
            )
        return True

    def _act(
        self, route: str, answer: Answer, question: Question, command_id: str, now: float
    ) -> str:
        """Return what happened, in words."""
        if answer.status == "failed":  # nobody waits for a page that did not arrive
            user = f"{route} (pager not reached)"
            command = question.command(Choice.CANNOT_ATTEND, command_id, user, now)
            self._ask(replace(command, unreached=True), now)
            return f"pager: failed, {answer.text}"
        if answer.status != "replied":
            return f"pager: {answer.status}"
        outcome = "Not done: it is not one of the choices."
        if answer.choice is not None:
            user = f"{question.recipient} ({f'pager {answer.pager}'.strip()})"
            if reply := self._ask(question.command(answer.choice, command_id, user, now), now):
                outcome = reply.detail if reply.accepted else f"Not done: {reply.detail}"
        return f'pager: replied "{answer.text}". {outcome}'
