"""The dose curves behind trends: benchmark doses, and points of departure."""
