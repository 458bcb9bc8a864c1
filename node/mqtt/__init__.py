"""Nodes that read and answer on MQTT. Only connection.py imports paho-mqtt.

broker → connection → routing → a node's mailbox → its daemon → bridge → connection → broker
"""
