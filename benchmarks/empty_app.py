"""The yardstick of the request rate: FastAPI routes that do nothing."""

from fastapi import FastAPI

app = FastAPI()


@app.post("/on-the-loop")
async def on_the_loop() -> None:
    pass


@app.post("/on-a-thread")
def on_a_thread() -> None:
    pass
