"""Subscriptions that sample their items once in each publishing interval.

asyncua's own items must be fed every change, and measure a deadband from the last sample rather
than from the last report, so that a slow drift is never reported.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Protocol

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; `ua` has a subclass

from loopwright.scada.space import INDEX, Sample, Space
from loopwright.ua.status import Code

QUICKEST, SLOWEST = 100.0, 3_600_000.0
"""Publishing intervals, in milliseconds."""

_KEPT_FOR_REPUBLISH = 10
_REFUSALS = (Code.BadNodeIdUnknown, Code.BadAttributeIdInvalid, Code.BadIndexRangeInvalid)
_Trigger, _Deadband = ua.DataChangeTrigger, ua.DeadbandType
_numbers = itertools.count(1)


class Owner(Protocol):
    session_id: ua.NodeId
    space: Space
    ticket: int

    async def may_read(self) -> bool: ...

    def room_for_items(self) -> int: ...


@dataclass(slots=True)
class _Item:
    what: ua.ReadValueId
    mode: ua.MonitoringMode
    handle: int = 0
    stamps: ua.TimestampsToReturn = ua.TimestampsToReturn.Both
    trigger: ua.DataChangeTrigger = _Trigger.StatusValue
    deadband: float = 0.0
    reported: Sample | None = None

    def is_news(self, sample: Sample) -> bool:
        if (old := self.reported) is None or old.status != sample.status:
            return True
        if self.trigger == _Trigger.Status:
            return False
        if self.deadband and sample.value is not None:
            return bool(abs(sample.value - old.value) > self.deadband)
        restamped = self.trigger == _Trigger.StatusValueTimestamp and old.time != sample.time
        return bool(restamped or old.value != sample.value)


class Subscription(InternalSubscription):  # type: ignore[misc]
    """It also takes the place of asyncua's MonitoredItemService."""

    def __init__(
        self, owner: Owner, asked: ua.CreateSubscriptionParameters, *callbacks: Callable[..., Any]
    ) -> None:
        wish = asked.RequestedPublishingInterval
        interval = min(wish, SLOWEST) if wish > QUICKEST else QUICKEST
        keep_alive = min(asked.RequestedMaxKeepAliveCount or 10, int(SLOWEST / interval))
        lifetime = max(asked.RequestedLifetimeCount, 3 * keep_alive)
        revised = ua.CreateSubscriptionResult(next(_numbers), interval, lifetime, keep_alive)
        send, *others = callbacks
        # A subscription's number goes into the name of a logger, which is never freed.
        super().__init__(ua.CreateSubscriptionResult(), None, send, owner.session_id, *others)
        self.data, self.monitored_item_srv = revised, self
        self._no_acks_limit, self._publishing_enabled = _KEPT_FOR_REPUBLISH, asked.PublishingEnabled
        self._owner = owner
        self.items: dict[int, _Item] = {}
        self._item_numbers = itertools.count(1)

    async def publish_results(self, requestdata: Any = None) -> bool:
        on_the_clock = requestdata is None
        if on_the_clock and self.items and await self._owner.may_read():
            self._sample()
        return bool(await super().publish_results(requestdata))

    def _sample(self) -> None:
        now, space, ticket = datetime.now(UTC), self._owner.space, self._owner.ticket
        for number, item in self.items.items():
            reporting = item.mode == ua.MonitoringMode.Reporting
            if reporting and item.is_news(sample := space.sample(item.what, ticket)):
                item.reported = sample
                news = ua.MonitoredItemNotification(item.handle, sample.encoded(item.stamps, now))
                self._triggered_datachanges[number] = [news]

    def republish(self, number: int) -> ua.NotificationMessage:
        if number not in self._not_acknowledged_results:
            raise ua.UaStatusCodeError(Code.BadMessageNotAvailable)
        return self._not_acknowledged_results[number].NotificationMessage

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        results, most = [], len(self.items) + self._owner.room_for_items()
        for asked in params.ItemsToCreate:
            item, number = _Item(asked.ItemToMonitor, asked.MonitoringMode), 0
            status = self._configure(item, asked.RequestedParameters, params.TimestampsToReturn)
            if len(self.items) >= most:
                status = Code.BadTooManyMonitoredItems
            if status == Code.Good:
                self.items[number := next(self._item_numbers)] = item
            results.append(
                ua.MonitoredItemCreateResult(ua.StatusCode(status), number, *self._revised)
            )
        return results

    def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        statuses = (
            self._configure(item, asked.RequestedParameters, params.TimestampsToReturn)
            if (item := self.items.get(asked.MonitoredItemId))
            else Code.BadMonitoredItemIdInvalid
            for asked in params.ItemsToModify
        )
        return [ua.MonitoredItemModifyResult(ua.StatusCode(s), *self._revised) for s in statuses]

    async def set_monitoring_mode(
        self, mode: ua.MonitoringMode, numbers: list[int]
    ) -> list[ua.StatusCode]:
        for number in numbers:
            if (item := self.items.get(number)) and item.mode != mode:
                item.mode, item.reported = mode, None
                self._triggered_datachanges.pop(number, None)
        return [_found(number in self.items) for number in numbers]

    def delete_monitored_items(self, numbers: list[int]) -> list[ua.StatusCode]:
        for number in numbers:
            self._triggered_datachanges.pop(number, None)
        return [_found(self.items.pop(number, None) is not None) for number in numbers]

    def delete_all_monitored_items(self) -> None:
        self.items.clear()

    async def trigger_statuschange(self, status: ua.StatusCode) -> None:
        await self.enqueue_statuschange(status)

    @property
    def _revised(self) -> tuple[float, int]:
        """Every item's sampling interval and queue size."""
        return self.data.RevisedPublishingInterval, 1

    def _configure(
        self, item: _Item, asked: ua.MonitoringParameters, stamps: ua.TimestampsToReturn
    ) -> int:
        """Returns the status. An item that is refused stays as it was."""
        sample = self._owner.space.sample(item.what, self._owner.ticket)
        if sample.status in _REFUSALS:
            return sample.status
        rule = asked.Filter
        if isinstance(rule, ua.ExtensionObject | None):
            rule = DataChangeFilter(_Trigger.StatusValue, _Deadband.None_, 0.0)
        if not isinstance(rule, DataChangeFilter):
            return int(Code.BadMonitoredItemFilterUnsupported)
        if (deadband := self._deadband(item.what, rule)) is None:
            return int(Code.BadDeadbandFilterInvalid)
        item.handle, item.stamps = asked.ClientHandle, stamps
        item.trigger, item.deadband = rule.Trigger, deadband
        return int(Code.Good)

    def _deadband(self, what: ua.ReadValueId, rule: DataChangeFilter) -> float | None:
        """In the value's own unit. None if this value cannot have that deadband."""
        if rule.DeadbandType == _Deadband.None_:
            return 0.0
        space, size = self._owner.space, float(rule.DeadbandValue)
        place = space.find(what.NodeId) if what.AttributeId == ua.AttributeIds.Value else None
        if not place or place.member.data_type not in (ua.ObjectIds.Double, ua.ObjectIds.UInt32):
            return None
        if rule.DeadbandType == _Deadband.Absolute:
            return size if size >= 0 else None
        limits = ua.ReadValueId(
            ua.NodeId(f"{what.NodeId.Identifier}.EURange", INDEX), ua.AttributeIds.Value
        )
        span = space.sample(limits, self._owner.ticket).value
        return size * float(span.High - span.Low) / 100 if span and 0 <= size <= 100 else None


def _found(known: bool) -> ua.StatusCode:
    return ua.StatusCode(Code.Good if known else Code.BadMonitoredItemIdInvalid)
