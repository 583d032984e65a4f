#include "rissim-energy-model.h"

#include "ns3/simulator.h"

#include <algorithm>

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(RissimEnergyModel);

namespace
{
constexpr double RESERVE_J = 1e-6; //!< BasicEnergySource rounds each of its updates to a nanojoule
} // namespace

TypeId
RissimEnergyModel::GetTypeId()
{
    static TypeId tid =
        TypeId("ns3::RissimEnergyModel")
            .SetParent<energy::RissimModelBase>()
            .SetGroupName("Rissim")
            .AddConstructor<RissimEnergyModel>()
            .AddTraceSource("Power",
                            "Watts drawn in this slot.",
                            MakeTraceSourceAccessor(&RissimEnergyModel::m_powerW),
                            "ns3::TracedValueCallback::Double")
            .AddTraceSource("TotalEnergyConsumption",
                            "Joules drawn, as of the last change of power.",
                            MakeTraceSourceAccessor(&RissimEnergyModel::m_energyJ),
                            "ns3::TracedValueCallback::Double");
    return tid;
}

void
RissimEnergyModel::SetPower(double powerW, Time duration)
{
    if (m_source)
    {
        m_source->UpdateEnergySource(); // while it still sees the old current
    }
    // A source reports depletion only at an update, which may be too late: BasicEnergySource
    // asserts that it is never overdrawn. So the draw is limited beforehand.
    double drawnW = powerW;
    if (m_source && duration.IsStrictlyPositive())
    {
        drawnW = std::min(powerW, GetAvailableEnergy() / duration.GetSeconds());
    }
    m_drawnW = drawnW;
    m_until = Simulator::Now() + duration;
    if (powerW != m_powerW.Get())
    {
        double energyJ = GetTotalEnergyConsumption();
        m_since = Simulator::Now();
        m_energyJ = energyJ;
        m_powerW = powerW;
    }
}

double
RissimEnergyModel::GetAvailableEnergy() const
{
    double availableJ = m_source->GetRemainingEnergy() - RESERVE_J;
    auto models = m_source->FindDeviceEnergyModels(GetTypeId());
    for (auto model = models.Begin(); model != models.End(); ++model)
    {
        auto other = StaticCast<RissimEnergyModel>(*model);
        if (PeekPointer(other) != this && other->m_until > Simulator::Now())
        {
            availableJ -= other->m_drawnW * (other->m_until - Simulator::Now()).GetSeconds();
        }
    }
    return std::max(availableJ, 0.0);
}

bool
RissimEnergyModel::IsSupplied() const
{
    return m_drawnW == m_powerW.Get();
}

void
RissimEnergyModel::SetEnergySource(Ptr<energy::RissimSource> source)
{
    m_source = source;
}

double
RissimEnergyModel::GetTotalEnergyConsumption() const
{
    return m_energyJ.Get() + m_powerW.Get() * (Simulator::Now() - m_since).GetSeconds();
}

void
RissimEnergyModel::ChangeState(int)
{
}

void
RissimEnergyModel::HandleEnergyDepletion()
{
}

void
RissimEnergyModel::HandleEnergyRecharged()
{
}

void
RissimEnergyModel::HandleEnergyChanged()
{
}

void
RissimEnergyModel::DoDispose()
{
    m_source = nullptr;
}

double
RissimEnergyModel::DoGetCurrentA() const
{
    return m_source && m_drawnW > 0 ? m_drawnW / m_source->GetSupplyVoltage() : 0;
}

} // namespace ns3
