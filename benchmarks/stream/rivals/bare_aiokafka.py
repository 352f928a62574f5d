"""The limit for anything built on aiokafka: fetch the records and count them."""

import asyncio

from aiokafka import AIOKafkaConsumer
from job import JOB, Stopwatch


async def read() -> None:
    stopwatch = Stopwatch()
    async with AIOKafkaConsumer(JOB.quotes_topic, bootstrap_servers=JOB.broker, group_id=JOB.group) as consumer:
        while True:
            stopwatch.count(sum(map(len, (await consumer.getmany(timeout_ms=1_000)).values())))


if __name__ == "__main__":
    asyncio.run(read())
