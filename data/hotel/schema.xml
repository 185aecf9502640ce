<?xml version="1.0" encoding="UTF-8"?>
<Schema>
  <Task name="book">
    <Slot name="ROOMS"/><Slot name="FEATURE"/><Slot name="NIGHTS"/><Slot name="GUESTS"/>
    <Slot name="DATE"/><Slot name="CITY"/>
  </Task>
  <Task name="ask_price">
    <Slot name="ROOMS"/><Slot name="FEATURE"/><Slot name="NIGHTS"/><Slot name="GUESTS"/>
    <Slot name="DATE"/><Slot name="CITY"/><Slot name="SERVICE"/>
  </Task>
  <Task name="cancel">
    <Slot name="ROOMS"/><Slot name="DATE"/><Slot name="CITY"/><Slot name="SERVICE"/>
  </Task>
  <Task name="order">
    <Slot name="SERVICE"/><Slot name="GUESTS"/><Slot name="DATE"/><Slot name="TIME"/>
  </Task>
  <Task name="thank"/>
</Schema>
