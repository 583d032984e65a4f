#include "rissim-flow-control.h"

#include "rissim-net-device.h"

#include "ns3/channel.h"
#include "ns3/dynamic-queue-limits.h"
#include "ns3/node.h"
#include "ns3/queue-disc.h"
#include "ns3/traffic-control-layer.h"
#include "ns3/uinteger.h"

#include <algorithm>
#include <limits>

namespace ns3
{

namespace
{
constexpr std::size_t MOST_QUEUES = 256; //!< A QueueDiscItem keeps its queue's index in one byte
} // namespace

void
RissimFlowControl::Install(Ptr<NetDevice> station)
{
    auto count = std::clamp<std::size_t>(station->GetChannel()->GetNDevices(), 2, MOST_QUEUES);
    auto queues =
        CreateObjectWithAttributes<NetDeviceQueueInterface>("NTxQueues", UintegerValue(count));
    queues->SetSelectQueueCallback([this](Ptr<QueueItem> item) { return SelectQueue(item); });
    station->AggregateObject(queues);
    m_queues = PeekPointer(queues);
    m_station = PeekPointer(station);
}

uint32_t
RissimFlowControl::NotifyQueued(std::size_t user, uint32_t bytes)
{
    if (!m_queues)
    {
        return 0;
    }
    if (!m_hasStarted) // by now the program has installed its queue disc
    {
        m_hasStarted = true;
        SetLimits();
    }
    m_queues->GetTxQueue(GetQueueIndex(user))->NotifyQueuedBytes(bytes);
    return bytes;
}

void
RissimFlowControl::NotifyCompleted(std::size_t user, uint32_t bytes)
{
    if (bytes)
    {
        m_queues->GetTxQueue(GetQueueIndex(user))->NotifyTransmittedBytes(bytes);
    }
}

std::size_t
RissimFlowControl::GetQueueIndex(std::size_t user) const
{
    return 1 + user % (m_queues->GetNTxQueues() - 1);
}

std::size_t
RissimFlowControl::SelectQueue(Ptr<QueueItem> item) const
{
    auto packet = DynamicCast<QueueDiscItem>(item);
    if (packet->GetProtocol() == RissimFrame::ARP)
    {
        return 0;
    }
    Ptr<Channel> cell = m_station->GetChannel();
    for (std::size_t i = 1; i < cell->GetNDevices(); ++i)
    {
        if (cell->GetDevice(i)->GetAddress() == packet->GetAddress())
        {
            return GetQueueIndex(i - 1);
        }
    }
    return 0;
}

void
RissimFlowControl::SetLimits()
{
    auto layer = m_station->GetNode()->GetObject<TrafficControlLayer>();
    Ptr<QueueDisc> root = layer ? layer->GetRootQueueDiscOnDevice(m_station) : nullptr;
    if (!root)
    {
        return;
    }
    // A queue disc is woken once a slot, and a slot can carry more than its usual 64 packets.
    constexpr uint32_t noQuota = std::numeric_limits<uint32_t>::max();
    root->SetQuota(noQuota);
    for (std::size_t i = 0; i < root->GetNQueueDiscClasses(); ++i)
    {
        root->GetQueueDiscClass(i)->GetQueueDisc()->SetQuota(noQuota);
    }
    for (std::size_t i = 1; i < m_queues->GetNTxQueues(); ++i)
    {
        if (auto queue = m_queues->GetTxQueue(i); !queue->GetQueueLimits())
        {
            queue->SetQueueLimits(CreateObject<DynamicQueueLimits>());
        }
    }
}

} // namespace ns3
